using System.Net.Sockets;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Connections.Features;

namespace Larder.Transport;

/// <summary>A client's connection under a <see cref="Poller"/>, as Kestrel sees it.</summary>
internal sealed class PolledConnection : DefaultConnectionContext, IConnectionSocketFeature
{
    private static long _lastId;

    private readonly long _id;
    private readonly Socket _socket;
    private readonly PolledInput _input;
    private readonly Output _output;
    private readonly CancellationTokenSource _closed = new();
    private Task? _closing;
    private int _hasEnded;

    private PolledConnection(long id, Socket socket)
        : base(id.ToString("X13", null))
    {
        (_id, _socket, socket.NoDelay) = (id, socket, true);
        (LocalEndPoint, RemoteEndPoint, ConnectionClosed) = (socket.LocalEndPoint, socket.RemoteEndPoint, _closed.Token);
        Transport = new Pipes(_input = new(socket), _output = new(this, socket));
        Features.Set<DirectOutput>(_output);
        Features.Set<IConnectionSocketFeature>(this);
    }

    Socket IConnectionSocketFeature.Socket => _socket;

    /// <summary>Takes over an accepted socket.</summary>
    public static PolledConnection Start(Socket socket)
    {
        var connection = new PolledConnection(Interlocked.Increment(ref _lastId), socket);
        Poller.For(connection._id).Watch(connection._id, socket.SafeHandle, connection);
        return connection;
    }

    public void OnReady(bool readable, bool writable, bool peerHasFinished)
    {
        if (writable || peerHasFinished)
        {
            _output.OnRoom();
        }

        if (readable || peerHasFinished)
        {
            _input.OnReadable(peerHasFinished);
        }

        if (peerHasFinished)
        {
            AnnounceClosed();
        }
    }

    /// <summary>Resets the connection, so that the client cannot take what it has for a whole response.</summary>
    public override void Abort(ConnectionAbortedException abortReason) => End(abortReason, isOrderly: false);

    public override async ValueTask DisposeAsync()
    {
        _output.Complete();
        await (_closing ?? Task.CompletedTask).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await base.DisposeAsync();
    }

    // The callbacks run on the thread pool, since the caller may hold one of Kestrel's locks.
    private void AnnounceClosed()
    {
        lock (_closed)
        {
            _closing ??= _closed.CancelAsync();
        }
    }

    private void End(ConnectionAbortedException reason, bool isOrderly)
    {
        if (Interlocked.Exchange(ref _hasEnded, 1) != 0)
        {
            return;
        }

        Poller.For(_id).Forget(_id);
        _input.Fail(reason);
        try
        {
            if (isOrderly)
            {
                _socket.Shutdown(SocketShutdown.Send);
                DiscardUnread();
            }
            else
            {
                _socket.LingerState = new(enable: true, seconds: 0);
            }
        }
        catch (SocketException)
        {
            // The client was first.
        }

        _socket.Dispose();
        ThreadPool.UnsafeQueueUserWorkItem(static output => output.OnRoom(), _output, preferLocal: false);
        AnnounceClosed();
    }

    // Closing a socket with unread bytes resets it, and a client whose request was refused would lose the answer.
    private void DiscardUnread()
    {
        Span<byte> sink = stackalloc byte[16 * 1024];
        for (var pieces = 0; pieces < 64 && _socket.Receive(sink, SocketFlags.None, out _) > 0;)
        {
            pieces++;
        }
    }

    private sealed class Output(PolledConnection connection, Socket socket) : DirectOutput(connection, socket)
    {
        private readonly Lock _lock = new();
        private TaskCompletionSource? _waiting;
        private bool _hasRoom;

        public void OnRoom()
        {
            TaskCompletionSource? waiting;
            lock (_lock)
            {
                (waiting, _waiting, _hasRoom) = (_waiting, null, _waiting is null);
            }

            waiting?.SetResult();
        }

        // An event that came before the wait may be an old one. Then the socket is tried once more than it need be.
        protected override ValueTask WaitForRoomAsync(CancellationToken cancellation)
        {
            lock (_lock)
            {
                var waiting = _hasRoom ? null : _waiting = new();
                _hasRoom = false;
                return waiting is null ? default : new(waiting.Task.WaitAsync(cancellation));
            }
        }

        protected override void OnCompleted(ReadOnlyMemory<byte> unflushed, Exception? exception)
        {
            var isWhole = exception is null && (unflushed.IsEmpty || TrySendAll(unflushed.Span));
            connection.End(new("The connection has ended."), isWhole);
        }

        private bool TrySendAll(ReadOnlySpan<byte> bytes)
        {
            try
            {
                return Socket.Send(bytes, SocketFlags.None, out _) == bytes.Length;
            }
            catch (ObjectDisposedException)
            {
                return false;
            }
        }
    }
}
