using System.Globalization;

namespace Larder.Redis;

/// <summary>The ID that Redis gives an entry of a stream. Each is greater than all before it.</summary>
internal readonly record struct EntryId(ulong Milliseconds, ulong Sequence)
{
    public static EntryId? Parse(string? text) =>
        text?.Split('-') is [var first, var second] &&
        ulong.TryParse(first, NumberStyles.None, CultureInfo.InvariantCulture, out var milliseconds) &&
        ulong.TryParse(second, NumberStyles.None, CultureInfo.InvariantCulture, out var sequence)
            ? new(milliseconds, sequence)
            : null;

    public bool IsAfter(EntryId other) => (Milliseconds, Sequence).CompareTo((other.Milliseconds, other.Sequence)) > 0;

    public override string ToString() => string.Create(CultureInfo.InvariantCulture, $"{Milliseconds}-{Sequence}");
}
