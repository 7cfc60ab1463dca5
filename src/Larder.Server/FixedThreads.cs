using Larder.Native;

namespace Larder.Server;

/// <summary>
/// Starts every thread that the thread pool will ever have. The runtime needs descriptors to start one, and ends the process
/// if it has none left. The project file keeps idle ones from retiring.
/// </summary>
internal static class FixedThreads
{
    /// <summary>For the little that blocks, such as looking up a name.</summary>
    private const int Spare = 14;

    public static void Start()
    {
        var count = Environment.ProcessorCount + Spare;
        ThreadPool.GetMinThreads(out var usual, out var ports);
        if (!OperatingSystem.IsLinux() || !ThreadPool.SetMaxThreads(count, count) || !ThreadPool.SetMinThreads(count, ports))
        {
            return;
        }

        // Each holds its thread until all have one.
        var waiting = Thread.CurrentThread.IsThreadPoolThread ? count - 1 : count;
        var started = new ManualResetEventSlim(false, spinCount: 0);
        for (var left = waiting; left > 0; left--)
        {
            ThreadPool.UnsafeQueueUserWorkItem(_ => Arrive(), null);
        }

        started.Wait(TimeSpan.FromSeconds(5));
        started.Set();
        ThreadPool.SetMinThreads(usual, ports);

        void Arrive()
        {
            if (Interlocked.Decrement(ref waiting) == 0)
            {
                started.Set();
            }

            started.Wait();
            if (Libc.IsSupported)
            {
                // Kestrel hands each new connection and each HTTP/2 stream to the pool. On a busy core they then come in batches.
                Libc.PreemptNobody();
            }
        }
    }
}
