namespace Larder.Storage.Memory;

/// <summary>
/// Who gets room in memory, for whole entries (<see cref="MemoryTier"/>) and for copies of headers (<see cref="HeaderCache"/>) alike.
/// A newcomer takes free room within its share, and otherwise has to earn another's place by being asked for often.
/// </summary>
internal static class Admission
{
    /// <summary>Keeps equally popular entries from replacing each other by chance, which would only feed the collector.</summary>
    private const int Margin = 12;

    /// <summary>The reads that earn a small body room in the headers' share, which may be better spent on many headers.</summary>
    private const int Proven = 6;

    /// <summary>With no room, one header in this many displaces a copy. One that is often asked for soon wins, and little garbage is made.</summary>
    private const int Odds = 64;

    public static long HeaderShareOf(long capacity) => capacity / 2;

    /// <summary>Whether an entry that was read this often before may bring the entries to this many bytes. A crawler reads each once, and gets only a start.</summary>
    public static bool EntryMayTake(long bytes, long capacity, int reads) => reads > 0 || bytes <= capacity / 4;

    /// <summary>Whether a small body that was read this often may bring the entries to this many bytes.</summary>
    public static bool BodyMayTake(long bytes, long capacity, int reads) => reads >= Proven || bytes <= capacity / 2;

    public static bool EntryDisplaces(int reads, int victimReads) => reads > (2 * victimReads) + Margin;

    /// <summary>By lot, not by count: headers serve the long tail, whose counts are too low to clear the margin.</summary>
    public static bool HeaderDisplaces() => Random.Shared.Next(Odds) == 0;
}
