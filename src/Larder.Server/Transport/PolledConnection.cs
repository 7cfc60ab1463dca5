using System.Net;
using System.Runtime.CompilerServices;
using Larder.AspNetCore;
using Larder.Serving.Replies;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Connections.Features;

namespace Larder.Server.Transport;

/// <summary>A client's connection under a <see cref="Poller"/>, as Kestrel sees it.</summary>
internal sealed class PolledConnection : DefaultConnectionContext, IPolled
{
    /// <summary>A client that shuts its sending side to say that its request is whole does so at once. One that does it later has lost patience.</summary>
    private const int PromptMilliseconds = 1000;

    private const int KeepAliveSeconds = 5;

    /// <summary>What TCP sends on a new connection before it waits for an answer: ten packets.</summary>
    private const int FirstFlightBytes = 14_000;

    private static readonly TimeSpan Silence = TimeSpan.FromSeconds(1);

    private readonly Poller _poller = Poller.Next();
    private readonly long _id;
    private readonly PolledInput _input;
    private readonly PolledOutput _output;
    private readonly CancellationTokenSource _closed = new();
    private Task? _closing;
    private int _hasEnded;
    private bool _peerHasFinished, _expectsNoMore;

    private PolledConnection(long id, ClientSocket socket, EndPoint local, TimeSpan timeout, SendfileSupport sendfile)
        : base(id.ToString("X13", null))
    {
        _id = id;
        Socket = socket;
        _input = new(socket);
        _output = new(this, socket, timeout, sendfile);
        LocalEndPoint = local;
        RemoteEndPoint = socket.RemoteEndPoint;
        ConnectionClosed = _closed.Token;
        Transport = new Pipes(_input, _output);
        Features.Set(this);
        Features.Set<DirectOutput>(_output);
    }

    /// <summary>Null before the first request, and under HTTP/2.</summary>
    public RequestProgress? Progress { get; set; }

    public ClientSocket Socket { get; }

    public bool HasEnded => Volatile.Read(ref _hasEnded) != 0;

    /// <summary>Takes over an accepted socket.</summary>
    public static PolledConnection Start(ClientSocket socket, EndPoint local, TimeSpan timeout, SendfileSupport sendfile)
    {
        var connection = new PolledConnection(Poller.NextId(), socket, local, timeout, sendfile);
        connection._poller.Watch(connection._id, socket, connection);
        return connection;
    }

    public void OnReady(SocketEvents events)
    {
        var peerHasFinished = (events & SocketEvents.Ended) != 0;

        // A request that came with the end of the input runs below, and what it sends then has come after that end.
        var flushes = _output.Flushes;
        if (peerHasFinished || (events & SocketEvents.Writable) != 0)
        {
            _output.OnRoom();
        }

        if (peerHasFinished || (events & SocketEvents.Readable) != 0)
        {
            _input.OnReadable(peerHasFinished);
        }

        if ((events & SocketEvents.Failed) != 0)
        {
            AnnounceClosed();
        }
        else if (peerHasFinished && !_peerHasFinished && !HasEnded)
        {
            _peerHasFinished = true;
            _ = NoticeDepartureAsync(flushes);
        }
    }

    /// <summary>
    /// Resets the connection, so that the client cannot take what it has for a whole response. Between responses there is no such risk,
    /// and the last one must not be lost: Kestrel aborts when it tires of reading a body that has been answered already.
    /// </summary>
    public override void Abort(ConnectionAbortedException abortReason) => End(abortReason, isOrderly: Progress is { IsOpen: false } && !_output.IsBehind);

    public override async ValueTask DisposeAsync()
    {
        _output.Complete();
        await _output.Ending!;
        AnnounceClosed();
        await _closing!.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await base.DisposeAsync();
    }

    /// <summary>For a client that has said that it sends nothing after the request being answered.</summary>
    public void ExpectNoMore() => _expectsNoMore = true;

    /// <summary>For a connection whose requests run on the thread pool.</summary>
    public void MoveToPool() => _poller.MoveToPool(_id, Socket);

    public void End(ConnectionAbortedException reason, bool isOrderly)
    {
        if (TryClose(reason, isOrderly))
        {
            ThreadPool.UnsafeQueueUserWorkItem(static output => output.OnRoom(), _output, preferLocal: false);
            AnnounceClosed();
        }
    }

    /// <summary>Called when Kestrel has finished writing, and all of that has been sent or cannot be.</summary>
    public void OnOutputEnded(bool isWhole)
    {
        var reason = new ConnectionAbortedException("The connection has ended.");
        if (isWhole && _expectsNoMore && Progress is { IsOpen: false })
        {
            // Nothing waits for this connection, so nothing has to be woken.
            TryClose(reason, isOrderly: true);
        }
        else
        {
            End(reason, isWhole);
        }
    }

    private bool TryClose(ConnectionAbortedException reason, bool isOrderly)
    {
        if (Interlocked.Exchange(ref _hasEnded, 1) != 0)
        {
            return false;
        }

        // A stray byte that reaches a closed socket resets it, and what the kernel has yet to send is lost.
        var hasLeftAtOnce = _output is { HasTakenFile: false, BytesSent: <= FirstFlightBytes };
        var lingers = !(_expectsNoMore && hasLeftAtOnce && _input.IsDrained);
        _input.Fail(reason);
        _output.SendPosted();
        if (!isOrderly)
        {
            Socket.ResetOnClose();
        }
        else if (lingers && Socket.TryShutSending())
        {
            LingeringClose.Start(_poller, _id, Socket);
            return true;
        }

        _poller.Forget(_id);
        Socket.Dispose();
        return true;
    }

    // The callbacks run on the thread pool, since the caller may hold one of Kestrel's locks.
    private void AnnounceClosed()
    {
        lock (_closed)
        {
            _closing ??= _closed.CancelAsync();
        }
    }

    /// <summary>
    /// A client that has only shut its sending side looks like one that has closed, until it is sent something: one that has closed answers
    /// with a reset. So it is taken for gone only if there is nothing to send it, and it is not waiting for a response that it has just asked for.
    /// </summary>
    /// <param name="flushes">How many there had been when it stopped sending.</param>
    private async Task NoticeDepartureAsync(int flushes)
    {
        var isPrompt = Environment.TickCount64 - _input.ReceivedAt < PromptMilliseconds;
        await PauseAsync(Silence, _closed.Token);
        if (isPrompt && IsUnanswered())
        {
            // Most such clients have gone, so a server that is stopping waits only a moment more for them.
            KeepAsking();
            var stopping = Features.Get<IConnectionLifetimeNotificationFeature>()?.ConnectionClosedRequested ?? default;
            using var either = CancellationTokenSource.CreateLinkedTokenSource(stopping, _closed.Token);
            await PauseAsync(Timeout.InfiniteTimeSpan, either.Token);
            await PauseAsync(Silence, _closed.Token);
        }

        if (IsBeingSent())
        {
            KeepAsking();
        }
        else if (!HasEnded)
        {
            AnnounceClosed();
        }

        bool IsBeingSent() => _output.Flushes != flushes || _output.IsBehind;

        bool IsUnanswered() => !HasEnded && !IsBeingSent() && Progress is { AwaitsResponse: true };

        static ConfiguredTaskAwaitable PauseAsync(TimeSpan time, CancellationToken end) => Task.Delay(time, end).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    // The peer's kernel answers a probe with a reset once it has forgotten a closed socket.
    private void KeepAsking() => Socket.ProbeEvery(KeepAliveSeconds);
}
