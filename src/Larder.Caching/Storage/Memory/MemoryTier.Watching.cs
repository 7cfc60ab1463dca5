using Larder.Rules;
using Larder.Storage.Format;

namespace Larder.Storage.Memory;

// Hearing of changes to kept entries, in place of looking for them.
internal sealed partial class MemoryTier
{
    /// <summary>How old the news may be. With <see cref="TrustedFor"/>, it comes to less than a second.</summary>
    private const long NewsLife = HttpDate.Second / 20;

    /// <summary>Watched files are still read this often, for what the kernel does not report, such as the move of an inner folder.</summary>
    private const long WatchLife = 30 * HttpDate.Second;

    private FileWatches? _watches;
    private long _caughtUpAt;

    public int WatchedFiles => _watches?.Count ?? 0;

    /// <summary>Whether an entry would have been dropped by <see cref="CatchUp"/> if its files had changed.</summary>
    public static bool IsWatched(Kept kept, long now) => (ulong)(now - kept.WatchedAt) < WatchLife;

    /// <summary>Takes over the watches, before the first entry.</summary>
    public void Use(FileWatches? watches) => _watches = watches;

    /// <summary>Drops the URLs whose files the kernel has reported as changed.</summary>
    public void CatchUp(long now)
    {
        // Threads read the clock in any order.
        if (_watches is null || Math.Abs(now - Volatile.Read(ref _caughtUpAt)) < NewsLife)
        {
            return;
        }

        lock (_lock)
        {
            foreach (var url in _watches?.TakeChanged() ?? [])
            {
                Drop(url);
            }

            Volatile.Write(ref _caughtUpAt, now);
        }
    }

    /// <summary>Whether changes to an entry's files will be heard of from now on. The caller goes on to check that there have been none so far.</summary>
    public bool TryWatch(Kept kept, Layout layout)
    {
        if (_watches is not { HasRoom: true })
        {
            return false;
        }

        var paths = FileMarks.PathsOf(kept.Entry, layout);
        lock (_lock)
        {
            return _watches is { } watches && _urls.TryGetValue(kept.Entry.Header.Key, out var url) && url.Variants.Contains(kept) &&
                Array.TrueForAll(paths, path => watches.TryAdd(url, path));
        }
    }

    /// <summary>Lets go of everything, for good.</summary>
    public void Close()
    {
        FileWatches? watches;
        lock (_lock)
        {
            Resize(0);
            watches = _watches;
            _watches = null;
        }

        watches?.Dispose();
    }
}
