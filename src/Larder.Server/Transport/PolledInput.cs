using System.Buffers;
using System.IO.Pipelines;
using System.Runtime.InteropServices;
using System.Threading.Tasks.Sources;
using Larder.Native;
using Microsoft.AspNetCore.Connections;

namespace Larder.Server.Transport;

/// <summary>
/// The reading half of a polled connection. It receives only while its reader is waiting for more, so the buffer is never
/// touched in the reader's hands, and only when epoll has said that there is something, so a request costs one call.
/// </summary>
internal sealed class PolledInput(ClientSocket socket) : PipeReader, IValueTaskSource<ReadResult>
{
    private const int MinBuffer = 4096, MaxPiece = 64 * 1024, Peek = 2;

    /// <summary>After this many receives without a wait, the reader gives up its thread: a fast sender must not keep it from others.</summary>
    private const int TurnLength = 32;

    private readonly Lock _lock = new();
    private ManualResetValueTaskSourceCore<ReadResult> _source;
    private CancellationTokenRegistration _registration;
    private byte[] _buffer = [];
    private ReadOnlySequence<byte> _given;
    private int _start, _examined, _end, _piece = MinBuffer, _turn;
    private bool _mayHaveBytes = true, _peerHasFinished, _isAtEnd, _isWaiting, _isQueued, _isCancelled;
    private Exception? _error;

    /// <summary>When bytes last came, by <see cref="Environment.TickCount64"/>.</summary>
    public long ReceivedAt { get; private set; } = Environment.TickCount64;

    /// <summary>Whether all that has arrived has been taken, as far as the poller has heard.</summary>
    public bool IsDrained => _start == _end && (_isAtEnd || !_mayHaveBytes || Libc.Receive(socket, stackalloc byte[1], 1, Peek) <= 0);

    private bool HasEnded => _isAtEnd || _error is not null;

    public override ValueTask<ReadResult> ReadAsync(CancellationToken cancellationToken = default)
    {
        cancellationToken.ThrowIfCancellationRequested();
        short version;
        lock (_lock)
        {
            var yields = _mayHaveBytes && _examined == _end && ++_turn > TurnLength;
            if (!yields && Poll())
            {
                return _error is null ? new(Give()) : ValueTask.FromException<ReadResult>(_error);
            }

            _source.Reset();
            _isWaiting = true;
            _turn = 0;
            version = _source.Version;
            if (yields)
            {
                Resume();
            }
        }

        if (cancellationToken.CanBeCanceled)
        {
            _registration = cancellationToken.UnsafeRegister(static (input, token) => ((PolledInput)input!).EndWait(new OperationCanceledException(token)), this);
        }

        return new(this, version);
    }

    public override bool TryRead(out ReadResult result)
    {
        lock (_lock)
        {
            var isReady = Poll();
            result = !isReady ? default : _error is null ? Give() : throw _error;
            return isReady;
        }
    }

    public override void AdvanceTo(SequencePosition consumed) => AdvanceTo(consumed, consumed);

    public override void AdvanceTo(SequencePosition consumed, SequencePosition examined)
    {
        lock (_lock)
        {
            // A position in a sequence over one array is an index into that array.
            if (!_given.IsEmpty && consumed.GetObject() == _buffer)
            {
                _start = consumed.GetInteger();
                _examined = Math.Max(_start, examined.GetObject() == _buffer ? examined.GetInteger() : _start);
            }

            _given = default;
        }
    }

    public override void CancelPendingRead()
    {
        lock (_lock)
        {
            _isCancelled = true;
            Resume();
        }
    }

    public override void Complete(Exception? exception = null) => Fail(new ConnectionAbortedException("The connection is no longer being read."));

    /// <summary>Ends every read from now on with an error.</summary>
    public void Fail(Exception error)
    {
        lock (_lock)
        {
            _error ??= error;
            Resume();
        }
    }

    /// <summary>Called by the poller, which goes on to run whatever was waiting, unless that is in the thread pool's queue.</summary>
    public void OnReadable(bool peerHasFinished)
    {
        lock (_lock)
        {
            _mayHaveBytes = true;
            _peerHasFinished |= peerHasFinished;
            if (_isQueued)
            {
                return;
            }
        }

        EndWait(null);
    }

    ReadResult IValueTaskSource<ReadResult>.GetResult(short token)
    {
        _registration.Dispose();
        _registration = default;
        return _source.GetResult(token);
    }

    ValueTaskSourceStatus IValueTaskSource<ReadResult>.GetStatus(short token) => _source.GetStatus(token);

    void IValueTaskSource<ReadResult>.OnCompleted(Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
        _source.OnCompleted(continuation, state, token, flags);

    // On the thread pool: the caller may be a timer, or hold one of Kestrel's locks. With two places in the queue, a fast sender would get two turns.
    private void Resume()
    {
        if (_isWaiting && !_isQueued)
        {
            _isQueued = true;
            ThreadPool.UnsafeQueueUserWorkItem(static input => input.EndWait(null, wasQueued: true), this, preferLocal: false);
        }
    }

    private void EndWait(Exception? error, bool wasQueued = false)
    {
        ReadResult result;
        lock (_lock)
        {
            _isQueued &= !wasQueued;
            if (!_isWaiting || (error is null && !Poll()))
            {
                return;
            }

            _isWaiting = false;
            result = (error ??= _error) is null ? Give() : default;
        }

        if (error is null)
        {
            _source.SetResult(result);
        }
        else
        {
            _source.SetException(error);
        }
    }

    private ReadResult Give()
    {
        var result = new ReadResult(_given = new(_buffer, _start, _end - _start), _isCancelled, _isAtEnd);
        _isCancelled = false;
        return result;
    }

    /// <summary>Whether a read has something to say.</summary>
    private bool Poll()
    {
        while (!HasEnded && !_isCancelled && _examined == _end)
        {
            if (!_mayHaveBytes)
            {
                return false;
            }

            Receive();
        }

        return true;
    }

    private void Receive()
    {
        MakeRoom();
        var room = _buffer.AsSpan(_end);
        int count;
        try
        {
            count = (int)Libc.Receive(socket, room, room.Length, 0);
        }
        catch (ObjectDisposedException)
        {
            _error = new ConnectionAbortedException();
            return;
        }

        if (count >= 0)
        {
            // A read that does not fill its room has emptied the socket, and more will bring another event. The end brings none.
            _end += count;
            _isAtEnd = count == 0;
            ReceivedAt = _isAtEnd ? ReceivedAt : Environment.TickCount64;
            _mayHaveBytes = count == room.Length || _peerHasFinished;
            _piece = count == room.Length ? Math.Min(2 * _piece, MaxPiece) : count < MinBuffer ? MinBuffer : _piece;
        }
        else if (Libc.Error == Libc.EAGAIN)
        {
            _mayHaveBytes = false;
        }
        else if (Libc.Error != Libc.EINTR)
        {
            _error = new ConnectionResetException(Marshal.GetPInvokeErrorMessage(Libc.Error));
        }
    }

    // Kestrel's limits on a request's head, and its reading of bodies in pieces, bound what stays unconsumed.
    // The arrays are not pooled, so nothing that outlives its request can ever see another connection's bytes.
    private void MakeRoom()
    {
        var kept = _end - _start;
        var needed = kept + (kept == 0 ? _piece : _piece / 2);
        var target = needed > _buffer.Length || (kept == 0 && _buffer.Length > 2 * _piece) ? new byte[Math.Max(needed, 2 * kept)] : _buffer;
        _buffer.AsSpan(_start, kept).CopyTo(target);
        _buffer = target;
        _start = 0;
        _examined = _end = kept;
    }
}
