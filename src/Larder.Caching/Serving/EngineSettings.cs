using Larder.Storage.Files;

namespace Larder.Serving;

/// <summary>What the engine is told about the process that it runs in.</summary>
internal sealed record EngineSettings
{
    /// <summary>Whether nothing that runs on a request blocks, so that a request may continue on whichever thread woke it.</summary>
    public bool InlineScheduling { get; init; }

    /// <summary>Whether the process is a cache and nothing else, which may take inotify's watches and descriptors until <see cref="CacheEngine.YieldDescriptors"/>.</summary>
    public bool OwnsProcess { get; init; }

    /// <summary>How long a request waits for its cache's disk.</summary>
    public TimeSpan DiskPatience { get; init; } = Disk.DefaultPatience;

    /// <summary>Whether files are handled as on Windows and macOS, even on Linux.</summary>
    public bool PortableFiles { get; init; }

    /// <summary>Gives a cache another file system than the machine's, which it is passed.</summary>
    public Func<FileSystem, FileSystem> Files { get; init; } = files => files;
}
