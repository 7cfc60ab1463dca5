using Larder.Native;
using Larder.Storage.Files;

namespace Larder.Storage.Memory;

/// <summary>
/// Has the kernel report changes to the files of kept URLs, so that a hit need not examine them. The root and the folders directly in it
/// are watched for being moved, since that says nothing to the files below. One thread uses it at a time.
/// </summary>
internal sealed class FileWatches(string root, FileSystem files, Inotify queue, int limit) : IDisposable
{
    private const FileEvents AnyChange = FileEvents.Written | FileEvents.Relabelled | FileEvents.Deleted | FileEvents.Moved;

    /// <summary>Room for the files of the variants that a URL keeps, and of a few that it has let go.</summary>
    private const int PerUrl = 48;

    /// <summary>Of all caches in the process.</summary>
    private static int _inUse;

    private readonly Dictionary<int, KeptUrl> _owners = [];
    private (int Watch, FileId Id)? _root;

    public int Count => _owners.Count;

    /// <summary>Whether more would be asked of the kernel. Any thread may look.</summary>
    public bool HasRoom => _inUse < limit;

    /// <summary>Null where changes are not reported. It leaves two thirds of the user's watches to other programs.</summary>
    public static FileWatches? TryOpen(string root, FileSystem files) =>
        Libc.IsSupported && files is { HasIdentity: true, IsLocal: true } && Inotify.TryOpen() is { } queue ? new(root, files, queue, Inotify.ReadUserLimit() / 3) : null;

    /// <summary>Whether changes to a file will be reported from now on. Its name must be one that the kernel has in memory.</summary>
    public bool TryAdd(KeptUrl url, string path)
    {
        if (!HasRoom || url.Watches.Length >= PerUrl || !TryWatchRoot() || queue.TryWatch(path, AnyChange) is not { } watch)
        {
            return false;
        }

        if (_owners.TryAdd(watch, url))
        {
            url.Watches = [.. url.Watches, watch];
            Interlocked.Increment(ref _inUse);
        }

        // Two URLs have one file only if a tool has linked them.
        return _owners[watch] == url;
    }

    public void Remove(KeptUrl url)
    {
        foreach (var watch in url.Watches)
        {
            _owners.Remove(watch);
            queue.Unwatch(watch);
            Interlocked.Decrement(ref _inUse);
        }

        url.Watches = [];
    }

    /// <summary>The URLs whose files may have changed since the last call. The caller removes them.</summary>
    public HashSet<KeptUrl> TakeChanged()
    {
        var changed = new HashSet<KeptUrl>();
        var isAllInDoubt = _root is { Id: var id } && RootId() != id;
        foreach (var (watch, events) in queue.TakeEvents())
        {
            // Drafts leave the root all the time.
            isAllInDoubt |= events.HasFlag(FileEvents.Overflow) || (watch == _root?.Watch && events != FileEvents.ChildMovedAway);
            if (_owners.TryGetValue(watch, out var url))
            {
                changed.Add(url);
            }
        }

        if (isAllInDoubt && _root is { } old)
        {
            queue.Unwatch(old.Watch);
            _root = null;
            changed.UnionWith(_owners.Values);
        }

        return changed;
    }

    public void Dispose() => queue.Dispose();

    private bool TryWatchRoot()
    {
        if (_root is null && RootId() is { } id && queue.TryWatch(root, FileEvents.ChildMovedAway | FileEvents.Deleted | FileEvents.Moved) is { } watch)
        {
            _root = (watch, id);
        }

        return _root is not null;
    }

    // Another folder can take its place by a mount, a link or a move further up.
    private FileId? RootId() => files.StatAtOnce(Path.Join(root, "."), wasUsedLately: false)?.Id;
}
