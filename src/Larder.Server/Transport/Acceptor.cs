using System.Net;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using Larder.AspNetCore;
using Larder.Native;
using Larder.Serving.Replies;
using Microsoft.AspNetCore.Connections;
using Microsoft.Extensions.Logging;
using Microsoft.Win32.SafeHandles;

namespace Larder.Server.Transport;

/// <summary>
/// Accepts connections for Kestrel on Linux. While descriptors are short, new clients wait in the kernel's queue. Kestrel would take
/// the last one, which the cache and the origin need, and then retry without a pause on a thread that other connections share.
/// </summary>
/// <param name="queueAt">Gives the clients that wait at an address.</param>
/// <param name="logger">Is told of a shortage.</param>
/// <param name="keepsReserve">Whether clients wait while a quarter of the descriptors is still free, and not only when none is.</param>
internal sealed partial class Acceptor(Func<EndPoint, IListenQueue> queueAt, ILogger logger, bool keepsReserve) : IConnectionListenerFactory
{
    private const int LimitLifeMilliseconds = 250, QuietMilliseconds = 60_000;

    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(25);

    private readonly long _taken = LowestFree();
    private long _limit, _limitReadAt = long.MinValue / 2, _warnedAt = long.MinValue / 2;

    private Task Ready { get; init; } = Task.CompletedTask;

    private Action? FreeDescriptors { get; init; }

    /// <summary>
    /// The transport of <c>larder serve</c>. Requests run on the thread that polls their sockets, with no pipe in between and no
    /// read that finds nothing. It suits only a server in which nothing blocks.
    /// </summary>
    /// <param name="socketAt">Gives the socket that is listening at an address.</param>
    /// <param name="timeout">How long a connection waits for its client to make room.</param>
    /// <param name="logger">Is told of a shortage.</param>
    /// <param name="freeDescriptors">Is called before clients are made to wait.</param>
    public static Acceptor Polled(Func<EndPoint, Socket> socketAt, TimeSpan timeout, ILogger logger, Action? freeDescriptors = null)
    {
        // Started now, while the process is sure to have descriptors for them.
        Poller.Next();
        var sendfile = new SendfileSupport(logger, AdvanceCheck.Passes);
        return new(endPoint => new PolledListenQueue(socketAt(endPoint), Start), logger, keepsReserve: true) { Ready = sendfile.Known, FreeDescriptors = freeDescriptors };

        ConnectionContext Start(ClientSocket socket, EndPoint local) => PolledConnection.Start(socket, local, timeout, sendfile);
    }

    public async ValueTask<IConnectionListener> BindAsync(EndPoint endpoint, CancellationToken cancellationToken = default)
    {
        await Ready;
        return new Port(this, queueAt(endpoint));
    }

    // The kernel gives out the lowest free number, so that says how many are in use at least.
    private static long LowestFree()
    {
        using var probe = new SafeFileHandle(Libc.Open("/", Libc.CloseOnExec, 0), ownsHandle: true);
        if (!probe.IsInvalid)
        {
            return probe.DangerousGetHandle();
        }

        return Libc.Error is Libc.EMFILE or Libc.ENFILE ? long.MaxValue : 0;
    }

    private bool IsInReserve(long descriptor)
    {
        if (Environment.TickCount64 - _limitReadAt >= LimitLifeMilliseconds)
        {
            _limit = Libc.OpenFileLimit();
            _limitReadAt = Environment.TickCount64;
        }

        return descriptor >= _limit - (keepsReserve ? (_limit - _taken) / 4 : 0);
    }

    private void Warn()
    {
        if (Environment.TickCount64 - _warnedAt >= QuietMilliseconds)
        {
            _warnedAt = Environment.TickCount64;
            LogShortage(logger, Libc.OpenFileLimit());
        }
    }

    [LoggerMessage(Level = LogLevel.Warning, Message = "New clients have to wait, since the limit of {Limit} open files is nearly reached. Raise it with ulimit -n or LimitNOFILE.")]
    private static partial void LogShortage(ILogger logger, long limit);

    private sealed class Port(Acceptor owner, IListenQueue queue) : IConnectionListener
    {
        private volatile bool _isClosed;
        private bool _mayBeShort;

        public EndPoint EndPoint => queue.EndPoint;

        [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
        public async ValueTask<ConnectionContext?> AcceptAsync(CancellationToken cancellationToken = default)
        {
            while (true)
            {
                if (_mayBeShort)
                {
                    owner.FreeDescriptors?.Invoke();
                }

                while (_mayBeShort && !_isClosed && owner.IsInReserve(LowestFree()))
                {
                    owner.Warn();
                    await Task.Delay(Pause, cancellationToken);
                }

                try
                {
                    var arrival = await queue.TakeAsync(cancellationToken);
                    _mayBeShort = arrival is { Descriptor: var descriptor } && owner.IsInReserve(descriptor);
                    return arrival?.Connection;
                }
                catch (Exception error) when (error is SocketException or IOException)
                {
                    _mayBeShort = true;
                    await Task.Delay(Pause, cancellationToken);
                }
            }
        }

        public ValueTask UnbindAsync(CancellationToken cancellationToken = default) => DisposeAsync();

        public ValueTask DisposeAsync()
        {
            _isClosed = true;
            queue.Dispose();
            return default;
        }
    }
}
