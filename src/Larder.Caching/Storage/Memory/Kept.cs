using Larder.Rules;

namespace Larder.Storage.Memory;

/// <summary>An entry in the memory tier, under the request values that found it, which may be spelt otherwise than its own.</summary>
internal sealed class Kept(Entry entry, Fields selected, long cost)
{
    public Entry Entry => entry;

    public Fields Selected => selected;

    public CodedCopy Copy { get; } = entry.VaryNames.Contains(AcceptedCodings.Field) ? entry.Header.Copy : default;

    public long Cost => cost;

    public bool IsUsed { get; set; }

    /// <summary>When it was last known to be what its files hold.</summary>
    public long CheckedAt { get; set; }

    /// <summary>The <see cref="FileMarks"/> of its files when they were last read.</summary>
    public ulong Marks { get; set; }

    /// <summary>When its files were last read with <see cref="FileWatches"/> on them; 0 if they never were.</summary>
    public long WatchedAt { get; set; }
}
