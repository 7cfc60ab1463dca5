using Larder.Native;
using Larder.Rules;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Larder.Storage.Memory;
using Microsoft.Extensions.Logging;
using Microsoft.Win32.SafeHandles;

namespace Larder.Storage;

/// <summary>One cache folder: the parts that find, write and remove its entries, and what they share.</summary>
internal sealed class Store : IDisposable
{
    private const int Attempts = 8, LatelyMilliseconds = 100;

    private static readonly TimeSpan FileIdleTime = TimeSpan.FromSeconds(30);

    private readonly ITimer _idleTimer;
    private int _drafts;
    private long _draftedAt;
    private bool _needsFolders;

    /// <summary>Touches nothing on disk. The memory tier holds nothing until it is given a size.</summary>
    public Store(Layout layout, FileSystem files, Disk disk, TimeProvider clock, ILogger logger)
    {
        Layout = layout;
        Files = files;
        Disk = disk;
        Clock = clock;
        Health = new(layout.Root, clock, logger);
        Memory = new(Fence, DescriptorShare.Modest(files.OpenFileLimit));
        Finder = new(this);
        Writer = new(this);
        Remover = new(this);
        Root = new(layout.Root, files, clock);
        disk.HungChanged += ReportHang;
        _idleTimer = clock.CreateTimer(_ => Memory.CloseFilesIdleSince(clock.Now() - FileIdleTime.Microseconds()), null, FileIdleTime, FileIdleTime);
    }

    public Layout Layout { get; }

    public FileSystem Files { get; }

    public Disk Disk { get; }

    public TimeProvider Clock { get; }

    public DiskHealth Health { get; }

    public RootWatch Root { get; }

    public WriteFence Fence { get; } = new();

    public Tombstones Tombstones { get; } = new();

    public MemoryTier Memory { get; }

    public EntryFinder Finder { get; }

    public EntryWriter Writer { get; }

    public EntryRemover Remover { get; }

    public IStoreIndex? Index { get; set; }

    /// <summary>How many bodies are being written.</summary>
    public int OpenDrafts => _drafts;

    public bool AcceptsWrites => Health.AcceptsWrites && !Disk.IsHung && !Root.IsUnmounted && !Fence.IsClosed;

    /// <summary>Whether the root's own time shows that the cache is being written, which is all that <c>htcacheclean -i</c> looks at.</summary>
    public bool HasDraftedLately => Environment.TickCount64 - _draftedAt < LatelyMilliseconds;

    /// <summary>Creates the folder if it is missing, and throws unless files can be made in it.</summary>
    public void Probe()
    {
        CreateDraftFile(out var path).Dispose();
        Files.Delete(path);
    }

    /// <summary>Runs work that may rightly take minutes. Small writes meanwhile tell that from a disk that hangs, for which it throws.</summary>
    /// <param name="threads">Where it runs.</param>
    /// <param name="work">It may still be done after this has thrown.</param>
    /// <param name="duringStall">If given, a short stall is waited out, and this is called meanwhile.</param>
    public async Task<T> RunUnlessHungAsync<T>(DiskThreads threads, Func<T> work, Action? duringStall = null)
    {
        Task<T>? running = null;
        while (!(duringStall is null ? Disk.IsHung : Disk.HasHungForLong))
        {
            if (Disk.IsHung)
            {
                duringStall?.Invoke();
            }
            else
            {
                running ??= threads.RunAsync(work);
            }

            var pause = running?.WaitAsync(Disk.Patience / 2) ?? Task.Delay(Disk.Patience / 10);
            await pause.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (running is { IsCompleted: true })
            {
                return await running;
            }

            await (running is null ? Task.CompletedTask : Disk.Writes.TryRunAsync(Probe)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        throw new IOException($"The disk of {Layout.Root} does not answer");
    }

    /// <summary>Begins a body, without touching the disk; null, with the reason, if the cache cannot take one now.</summary>
    /// <param name="length">The length that it states.</param>
    /// <param name="refusal">Why not.</param>
    /// <param name="url">What it is for, if a large one has to earn its room.</param>
    public Draft? TryBeginDraft(long? length, out Reason refusal, EntryName? url = null)
    {
        var draft = new Draft(this, length, url);
        (var refused, refusal) = Interlocked.Increment(ref _drafts) > Limits.OpenFills ? (true, Reason.TooManyFills)
            : !AcceptsWrites ? (true, Reason.CacheUnavailable)
            : (!draft.TryBegin(length ?? 0), Reason.CacheFull);
        if (refused)
        {
            draft.Dispose();
        }

        return refused ? null : draft;
    }

    public void EndDraft(long reserved)
    {
        Interlocked.Decrement(ref _drafts);
        if (reserved > 0)
        {
            Index?.Release(reserved);
        }
    }

    /// <summary>Creates a file directly in the root, where Apache has its drafts and where cleaners watch for activity.</summary>
    public SafeFileHandle CreateDraftFile(out string path)
    {
        for (var attempt = 0; attempt < Attempts; attempt++)
        {
            path = Layout.NewDraftPath();
            if (Files.CreateNew(path) is { } file)
            {
                _draftedAt = Environment.TickCount64;
                return file;
            }

            Files.CreateFolder(Layout.Root);
        }

        throw new IOException($"cannot create a file in {Layout.Root}");
    }

    public void DeleteDraftFile(string path)
    {
        try
        {
            Files.Delete(path);
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            Health.WriteFailed(error);
        }
    }

    /// <summary>
    /// Makes the folder for a URL ahead of its files, if the last URL needed one too, and returns how many that took. That
    /// saves a lookup and a rename that would both fail.
    /// </summary>
    public int CreateFolderIfLikely(EntryName name)
    {
        var folders = _needsFolders ? Files.CreateFolder(Path.GetDirectoryName(Layout.HeaderOf(name.Top))!) : 0;
        _needsFolders = folders > 0;
        return folders;
    }

    /// <summary>Renames a draft into place, and returns how many folders that took. A cleaner may be removing them meanwhile.</summary>
    public int MoveInto(string draft, string path)
    {
        var folders = 0;
        for (var attempt = 0; !Files.Move(draft, path); attempt++)
        {
            folders = attempt < Attempts
                ? Math.Max(folders, Files.CreateFolder(Path.GetDirectoryName(path)!))
                : throw new IOException($"cannot write {path}: its draft has been removed");
        }

        _needsFolders |= folders > 0;
        return folders;
    }

    /// <summary>Called after a URL's files have changed, and before its gate is released.</summary>
    public void Changed(EntryName name, string? key)
    {
        Fence.Advance(name);
        if (key is not null)
        {
            Memory.Remove(key);
        }
    }

    /// <summary>Keeps what was fetched for a URL up to a time from being served, without the disk. Upkeep removes it when it can.</summary>
    public void Bury(EntryName name, string key, long upTo)
    {
        Tombstones.Add(name, upTo);
        Changed(name, key);
    }

    public void ReportReadFailure(Exception error)
    {
        Health.Failed(error);
        YieldDescriptors(error);
    }

    public void ReportWriteFailure(Exception error)
    {
        Health.WriteFailed(error);
        YieldDescriptors(error);
    }

    public void Dispose()
    {
        Fence.Close();
        _idleTimer.Dispose();
        Memory.Close();
    }

    private void ReportHang()
    {
        if (Disk.IsHung)
        {
            Health.Failed(new IOException("its disk does not answer"));
        }
        else
        {
            Health.WriteSucceeded();
        }
    }

    // Connections to the origin need them more than the memory tier does.
    private void YieldDescriptors(Exception error)
    {
        if (error.HResult is Libc.EMFILE or Libc.ENFILE)
        {
            Memory.CloseFilesIdleSince(long.MaxValue);
        }
    }
}
