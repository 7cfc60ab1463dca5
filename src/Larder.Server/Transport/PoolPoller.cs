using System.Runtime.InteropServices;
using Larder.Native;

namespace Larder.Server.Transport;

/// <summary>
/// Watches, from the thread pool, those of a poller's connections whose requests Kestrel runs there. It takes turns with their work
/// for as long as they have events, and only when they have none does the poller's thread wait in its place.
/// </summary>
internal sealed class PoolPoller : IPolled, IThreadPoolWorkItem
{
    private readonly Epoll _epoll = new();
    private readonly Epoll _outer;
    private readonly Action<long, SocketEvents> _dispatch;

    /// <param name="outer">The poller's own instance, whose events for <see cref="Id"/> go to <see cref="OnReady"/>.</param>
    /// <param name="dispatch">Gives an event to its connection.</param>
    public PoolPoller(Epoll outer, Action<long, SocketEvents> dispatch)
    {
        _outer = outer;
        _dispatch = dispatch;
        if (!outer.TryWatchOnce(Id, _epoll))
        {
            throw Libc.Failure("watch an epoll instance");
        }
    }

    public long Id { get; } = Poller.NextId();

    /// <summary>Takes a socket over from the poller, unless the kernel has no room for that.</summary>
    public void Adopt(long id, SafeHandle socket)
    {
        try
        {
            if (_epoll.TryWatch(id, socket))
            {
                _outer.Unwatch(socket);
            }
        }
        catch (ObjectDisposedException)
        {
            // The connection has ended, and so has left both.
        }
    }

    public void OnReady(SocketEvents events) => QueueTurn();

    void IThreadPoolWorkItem.Execute()
    {
        var count = _epoll.Poll();
        if (count == 0)
        {
            _outer.WatchAgain(Id, _epoll);
            return;
        }

        for (var i = 0; i < count; i++)
        {
            var (id, events) = _epoll[i];
            _dispatch(id, events);
        }

        QueueTurn();
    }

    private void QueueTurn() => ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
}
