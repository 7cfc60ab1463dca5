using Larder.Redis;
using Larder.Redis.Connecting;
using Larder.Serving;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Larder;

/// <summary>Makes an application's cache one node of a fleet.</summary>
public static class LarderRedisServiceCollectionExtensions
{
    /// <summary>
    /// Shares purges and invalidations with every cache that uses the same Redis database, and adds the cache itself if that
    /// has not been done. The application starts and serves while Redis is down.
    /// </summary>
    /// <param name="services">The application's services.</param>
    /// <param name="connectionString">
    /// A StackExchange.Redis connection string, such as <c>redis.internal:6379,password=secret</c>, or a <c>redis://</c> or
    /// <c>rediss://</c> URL. With TLS, the options <c>caFile</c>, <c>certFile</c> and <c>keyFile</c> name PEM files.
    /// </param>
    /// <exception cref="ArgumentException">The connection string is malformed. The message does not quote it.</exception>
    /// <exception cref="InvalidOperationException">The cache is part of a fleet already.</exception>
    public static IServiceCollection AddLarderRedis(this IServiceCollection services, string connectionString)
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentNullException.ThrowIfNull(connectionString);
        if (services.Any(service => service.ServiceType == typeof(FleetLifetime)))
        {
            throw new InvalidOperationException("AddLarderRedis has been called already, and a cache belongs to one fleet.");
        }

        try
        {
            ClusterAddress.Parse(connectionString, Environment.CurrentDirectory);
        }
        catch (FormatException error)
        {
            throw new ArgumentException($"The Redis connection string {error.Message}", nameof(connectionString));
        }

        return services.AddLarder()
            .AddSingleton(provider => new FleetLifetime(provider.GetRequiredService<CacheEngine>(), provider.GetRequiredService<ILoggerFactory>(), Load(connectionString, provider)))
            .AddHostedService(provider => provider.GetRequiredService<FleetLifetime>());
    }

    private static ClusterAddress Load(string connectionString, IServiceProvider provider)
    {
        var address = ClusterAddress.Parse(connectionString, provider.GetService<IHostEnvironment>()?.ContentRootPath ?? Environment.CurrentDirectory);
        try
        {
            address.UseFiles(address.Files.Select(File.ReadAllText));
            return address;
        }
        catch (FormatException error)
        {
            throw new InvalidOperationException($"The Redis connection string {error.Message}");
        }
    }
}
