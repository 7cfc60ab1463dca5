using Larder.Redis.Connecting;
using Larder.Serving;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Larder.Redis;

/// <summary>Has an application join its fleet before any service starts, and leave after all have stopped, in whatever order they were added.</summary>
internal sealed class FleetLifetime : IHostedLifecycleService, IAsyncDisposable, IDisposable
{
    private readonly Fleet _fleet;

    public FleetLifetime(CacheEngine engine, ILoggerFactory logs, ClusterAddress address) => (_fleet = new(engine, logs)).Use(address);

    public Task StartingAsync(CancellationToken cancellationToken) => _fleet.StartedAsync().WaitAsync(cancellationToken);

    public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StartedAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppingAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppedAsync(CancellationToken cancellationToken) => DisposeAsync().AsTask();

    public ValueTask DisposeAsync() => _fleet.DisposeAsync();

    public void Dispose() => Task.Run(() => DisposeAsync().AsTask()).GetAwaiter().GetResult();
}
