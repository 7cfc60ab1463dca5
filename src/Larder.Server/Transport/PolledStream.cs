using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Larder.Native;

namespace Larder.Server.Transport;

/// <summary>
/// An outgoing connection under a <see cref="Transport.Poller"/>. A read and a write may be waiting at once. They ignore
/// their tokens, and end when the stream is disposed of, which any thread may do.
/// </summary>
internal sealed partial class PolledStream : AsyncStream, IPolled
{
    private const int NoSignal = 0x4000, InProgress = 115, SocketLevel = 1, PendingError = 4;

    /// <summary>After this many receives without a wait, the reader gives up its thread: a fast sender must not keep it from others.</summary>
    private const int TurnLength = 32;

    private static readonly TimeSpan FullQueuePause = TimeSpan.FromMilliseconds(10);

    private readonly long _id = Poller.NextId();
    private readonly Socket _socket;
    private readonly Readiness _readable = new(), _writable = new();
    private volatile bool _peerHasFinished;
    private bool _mayHaveBytes;
    private int _turn;

    private PolledStream(Socket socket, Poller poller)
    {
        _socket = socket;
        Poller = poller;
    }

    public Poller Poller { get; }

    /// <summary>False if the last read emptied the socket, and the poller has heard nothing since.</summary>
    public bool MayBeReadable => _mayHaveBytes || _readable.IsSet;

    public override bool CanRead => true;

    public override bool CanWrite => true;

    /// <summary>Connects without the runtime's help, whose own poller would then be woken by everything that arrives.</summary>
    public static async Task<PolledStream> ConnectAsync(Socket socket, EndPoint endPoint, Poller poller, CancellationToken cancellation)
    {
        socket.Blocking = false;
        var address = endPoint.Serialize();
        int error;
        while ((error = Connect(socket.SafeHandle, address.Buffer.Span, address.Size) == 0 ? 0 : Libc.Error) == Libc.EAGAIN)
        {
            // A Unix socket whose queue is full says so, where TCP would wait.
            await Task.Delay(FullQueuePause, cancellation);
        }

        var stream = new PolledStream(socket, poller);
        try
        {
            ThrowIfFailed(error == InProgress ? 0 : error);
            poller.Watch(stream._id, socket.SafeHandle, stream);
            if (error == InProgress)
            {
                using var abort = cancellation.UnsafeRegister(static stream => ((Stream)stream!).Dispose(), stream);
                await stream._writable.WaitAsync();
                cancellation.ThrowIfCancellationRequested();
                socket.GetRawSocketOption(SocketLevel, PendingError, MemoryMarshal.AsBytes(new Span<int>(ref error)));
                ThrowIfFailed(error);
            }

            return stream;
        }
        catch
        {
            await stream.DisposeAsync();
            throw;
        }
    }

    public void OnReady(SocketEvents events)
    {
        _peerHasFinished |= (events & SocketEvents.Ended) != 0;
        if ((events & (SocketEvents.Writable | SocketEvents.Ended)) != 0)
        {
            _writable.Set();
        }

        if ((events & (SocketEvents.Readable | SocketEvents.Ended)) != 0)
        {
            _readable.Set();
        }
    }

    public override async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        while (true)
        {
            var ready = _mayHaveBytes || _socket.SafeHandle.IsClosed ? default : _readable.WaitAsync();
            _turn = ready.IsCompleted ? _turn + 1 : 0;
            await ready;
            if (_turn > TurnLength)
            {
                _turn = 0;
                await Task.CompletedTask.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
            }

            // TLS reads nothing at first, to wait without a buffer.
            _mayHaveBytes = true;
            if (buffer.IsEmpty)
            {
                return 0;
            }

            // A read that does not fill its room has emptied the socket, and more will bring another event. The end brings none.
            var count = (int)Libc.Receive(_socket.SafeHandle, buffer.Span, buffer.Length, 0);
            if (count >= 0)
            {
                _mayHaveBytes = count == buffer.Length || _peerHasFinished;
                return count;
            }

            _mayHaveBytes = !MustWait();
        }
    }

    public override async ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        while (!buffer.IsEmpty)
        {
            var count = (int)Libc.Send(_socket.SafeHandle, buffer.Span, buffer.Length, NoSignal);
            if (count >= 0)
            {
                buffer = buffer[count..];
            }
            else if (MustWait())
            {
                await _writable.WaitAsync();
            }
        }
    }

    protected override void Dispose(bool disposing)
    {
        Poller.Forget(_id);
        _socket.Dispose();
        _readable.SetFromAside();
        _writable.SetFromAside();
        base.Dispose(disposing);
    }

    /// <summary>After a call that failed: true if the socket is not ready, and false if the call was only interrupted.</summary>
    private static bool MustWait()
    {
        var error = Libc.Error;
        ThrowIfFailed(error is Libc.EAGAIN or Libc.EINTR ? 0 : error);
        return error == Libc.EAGAIN;
    }

    private static void ThrowIfFailed(int error)
    {
        if (error != 0)
        {
            throw new IOException(Marshal.GetPInvokeErrorMessage(error), error);
        }
    }

    [LibraryImport("libc", EntryPoint = "connect", SetLastError = true)]
    private static partial int Connect(SafeHandle socket, ReadOnlySpan<byte> address, int length);
}
