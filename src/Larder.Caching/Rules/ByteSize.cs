using System.Globalization;

namespace Larder.Rules;

/// <summary>Sizes as people write them in settings.</summary>
internal static class ByteSize
{
    /// <summary>Reads a whole number with an optional B, K, M, G or T.</summary>
    public static bool TryParse(string text, out long size)
    {
        var unit = text.Length == 0 ? -1 : "BKMGT".IndexOf(char.ToUpperInvariant(text[^1]), StringComparison.Ordinal);
        var shift = Math.Max(unit, 0) * 10;
        var valid = long.TryParse(unit < 0 ? text : text[..^1], NumberStyles.None, CultureInfo.InvariantCulture, out var count) && count <= long.MaxValue >> shift;
        size = count << shift;
        return valid;
    }
}
