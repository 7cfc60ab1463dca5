using Larder.Fetching;
using Larder.Storage;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Larder.Storage.Memory;
using Microsoft.Extensions.Logging;

namespace Larder.Serving;

// The opening and closing of cache folders.
internal sealed partial class CacheEngine
{
    // Held while a disk is used, so readers of the list do without it.
    private readonly Lock _lock = new();
    private volatile Cache[] _caches = [];

    /// <summary>What joins the engine to a fleet, if anything does.</summary>
    public IPurgeRelay? Relay { get; private set; }

    /// <summary>The caches that are open.</summary>
    public IReadOnlyList<Cache> Caches => _caches;

    /// <summary>Throws what <see cref="Open"/> would, but starts no upkeep and changes no limits.</summary>
    public void CheckRoot(LarderOptions options)
    {
        var layout = LayoutOf(options);
        if (!Array.Exists(_caches, cache => cache.Store.Layout.Root == layout.Root))
        {
            OpenStore(layout, lacking: null).Dispose();
        }
    }

    /// <summary>Opens the options' CacheRoot, creating it if need be. A folder that is open already keeps its cache and takes the new limits.</summary>
    /// <exception cref="IOException">The folder cannot be written. The message is one line.</exception>
    public Cache Open(LarderOptions options)
    {
        var layout = LayoutOf(options);
        lock (_lock)
        {
            if (Array.Find(_caches, open => open.Store.Layout == layout) is not { } cache)
            {
                var logger = logs.CreateLogger("Larder.Storage");
                cache = new(OpenStore(layout, lack => LogLack(logger, layout.Root, lack)), Background) { Traffic = Telemetry.Traffic, OpenCaches = () => Caches };
                cache.Store.Memory.Use(settings.OwnsProcess ? FileWatches.TryOpen(layout.Root, cache.Store.Files) : null);
                cache.EvictionManager.IndexScans.IsServed = other => Array.Exists(_caches, open => open.Store.Layout == other);
                _caches = [.. _caches, cache];
                Telemetry.Watch(() => Caches.Select(each => each.ReadFigures()));
                cache.Relay = Relay;
                Relay?.Follow(cache);
            }

            cache.Configure(options);
            ShareDescriptors(isGenerous: settings.OwnsProcess);
            return cache;
        }
    }

    /// <summary>Closes every cache but these. Requests that are using one finish, and store nothing.</summary>
    public void KeepOnly(IReadOnlyCollection<Cache> used)
    {
        lock (_lock)
        {
            foreach (var cache in _caches.Except(used))
            {
                cache.Store.Fence.Close();
                _caches = Array.FindAll(_caches, open => open != cache);
                cache.Dispose();
            }
        }
    }

    /// <summary>Has the memory tiers do with a modest share of the open files, until the next reload.</summary>
    public void YieldDescriptors() => ShareDescriptors(isGenerous: false);

    /// <summary>Makes every cache, open or yet to be, part of a fleet; null leaves the fleet.</summary>
    public void UseRelay(IPurgeRelay? relay)
    {
        lock (_lock)
        {
            Relay = relay;
            foreach (var cache in _caches)
            {
                cache.Relay = relay;
                relay?.Follow(cache);
            }
        }
    }

    private static Layout LayoutOf(LarderOptions options)
    {
        ArgumentException.ThrowIfNullOrEmpty(options.CacheRoot);
        return new(Path.TrimEndingDirectorySeparator(Path.GetFullPath(options.CacheRoot)), options.DirLevels, options.DirLength);
    }

    [LoggerMessage(30, LogLevel.Warning, "The cache in {Root} works without a fast path: {Lack}.", EventName = "FastPathOff")]
    private static partial void LogLack(ILogger logger, string root, string lack);

    private void ShareDescriptors(bool isGenerous)
    {
        var caches = _caches;
        foreach (var store in caches.Select(cache => cache.Store))
        {
            var limit = store.Files.OpenFileLimit;
            store.Memory.LimitFiles(isGenerous ? DescriptorShare.Generous(limit, caches.Length) : DescriptorShare.Modest(limit));
        }
    }

    private Store OpenStore(Layout layout, Action<string>? lacking)
    {
        var files = settings.Files(settings.PortableFiles ? new PortableFileSystem(layout.Root) : FileSystem.For(layout.Root, lacking));
        var store = new Store(layout, files, new(settings.InlineScheduling, settings.DiskPatience), clock, logs.CreateLogger("Larder.Storage"));
        try
        {
            store.Probe();
            return store;
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            store.Dispose();
            throw new IOException($"The cache folder {layout.Root} cannot be written: {error.Message}", error);
        }
    }
}
