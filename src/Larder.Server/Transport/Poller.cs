using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Larder.Native;

namespace Larder.Server.Transport;

/// <summary>A socket that a <see cref="Poller"/> watches.</summary>
internal interface IPolled
{
    /// <summary>Called when something has changed: on the poller's thread, or on the thread pool after <see cref="Poller.MoveToPool"/>.</summary>
    void OnReady(SocketEvents events);
}

/// <summary>
/// A thread that waits in epoll for its share of the process's connections, and runs their requests itself. There is one
/// for each core, for as long as the process lives.
/// </summary>
internal sealed class Poller
{
    private const int PostedAtOnce = 16;

    private static readonly Lazy<Poller[]> All = new(() => [.. Enumerable.Range(0, Environment.ProcessorCount).Select(_ => new Poller())]);

    /// <summary>The calling thread's poller, while that has several connections to serve.</summary>
    [ThreadStatic]
    private static Poller? _busy;

    [ThreadStatic]
    private static Poller? _current;

    private static long _lastId, _lastTurn;

    private readonly List<PolledOutput> _posted = [];
    private readonly ConcurrentDictionary<long, IPolled> _connections = new();
    private readonly Epoll _epoll = new();
    private readonly PoolPoller _pool;

    private Poller()
    {
        _pool = new(_epoll, Dispatch);
        _connections[_pool.Id] = _pool;
        new Thread(Run) { IsBackground = true, Name = "Larder sockets" }.UnsafeStart();
    }

    /// <summary>The poller whose thread is calling, if any.</summary>
    public static Poller? Current => _current;

    /// <summary>Each poller in turn. The first call starts them all.</summary>
    public static Poller Next() => All.Value[Interlocked.Increment(ref _lastTurn) % All.Value.Length];

    public static Poller Nearest() => _current ?? Next();

    /// <summary>A number for <see cref="Watch"/>. Unlike a descriptor it is never used again, so a late event cannot reach another socket.</summary>
    public static long NextId() => Interlocked.Increment(ref _lastId);

    /// <summary>Promises a call of <see cref="PolledOutput.SendPosted"/> before this thread next waits; false if it is not a busy poller's.</summary>
    public static bool TryPost(PolledOutput output)
    {
        _busy?._posted.Add(output);
        return _busy is not null;
    }

    /// <summary>Sends what has been posted on this thread.</summary>
    public static void SendPosted()
    {
        if (_busy?._posted is { Count: > 0 } posted)
        {
            posted.ForEach(static output => output.SendPosted());
            posted.Clear();
        }
    }

    public void Watch(long id, SafeHandle socket, IPolled connection)
    {
        _connections[id] = connection;
        if (!_epoll.TryWatch(id, socket))
        {
            var error = Libc.Failure("watch a connection");
            Forget(id);
            throw error;
        }
    }

    /// <summary>Gives the later events of a watched socket to another.</summary>
    public void HandOver(long id, IPolled successor) => _connections[id] = successor;

    /// <summary>Has the later events of a watched socket come on the thread pool. One that is on its way may still come on this poller's thread.</summary>
    public void MoveToPool(long id, SafeHandle socket) => _pool.Adopt(id, socket);

    /// <summary>Closing its socket is what takes it out of epoll.</summary>
    public void Forget(long id) => _connections.TryRemove(id, out _);

    private void Run()
    {
        _current = this;
        while (true)
        {
            RunBatch(_epoll.Wait());
        }
    }

    // Apart from the loop, which never returns and so is never recompiled, and must not keep the last connection alive.
    [MethodImpl(MethodImplOptions.NoInlining)]
    private void RunBatch(int count)
    {
        _busy = count > 1 ? this : null;
        for (var i = 0; i < count; i++)
        {
            var (id, events) = _epoll[i];
            Dispatch(id, events);
            if (_posted.Count >= PostedAtOnce)
            {
                SendPosted();
            }
        }

        SendPosted();
    }

    private void Dispatch(long id, SocketEvents events)
    {
        if (_connections.TryGetValue(id, out var connection))
        {
            connection.OnReady(events);
        }
    }
}
