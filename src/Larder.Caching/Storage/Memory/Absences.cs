using Larder.Storage.Format;

namespace Larder.Storage.Memory;

/// <summary>URLs that had nothing stored a moment ago, in fixed memory. A note ends with any write to its URL in this process, and within a second.</summary>
internal sealed class Absences
{
    private const int Slots = 1 << 12;

    private readonly Absence?[] _slots = new Absence?[Slots];

    /// <param name="name">The URL.</param>
    /// <param name="version">The fence's version of it.</param>
    /// <param name="now">The present.</param>
    public bool Covers(EntryName name, long version, long now) =>
        SlotOf(name) is { } known && known.Url == name.Url && known.Version == version && MemoryTier.IsTrusted(known.CheckedAt, now);

    /// <summary>Notes a lookup that found nothing, with the fence's version from before it.</summary>
    public void Note(EntryName name, long version, long now) => SlotOf(name) = new(name.Url, version, now);

    private ref Absence? SlotOf(EntryName name) => ref _slots[(int)name.Url & (Slots - 1)];

    private sealed record Absence(UInt128 Url, long Version, long CheckedAt);
}
