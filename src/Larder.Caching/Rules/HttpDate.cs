using System.Globalization;

namespace Larder.Rules;

/// <summary>Dates in headers (RFC 9110 §5.6.7). Times are microseconds since the Unix epoch, here as on disk.</summary>
internal static class HttpDate
{
    public const long Second = 1_000_000;

    private const string Months = "janfebmaraprmayjunjulaugsepoctnovdec";

    private static readonly string[] Days = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

    public static long Microseconds(this DateTimeOffset time) => (time.UtcTicks - DateTime.UnixEpoch.Ticks) / TimeSpan.TicksPerMicrosecond;

    public static long Microseconds(this TimeSpan span) => span.Ticks / TimeSpan.TicksPerMicrosecond;

    public static long Now(this TimeProvider clock) => clock.GetUtcNow().Microseconds();

    /// <summary>The time as .NET holds it; a stored number outside the calendar becomes its nearest end.</summary>
    public static DateTimeOffset ToDateTime(long time) => DateTimeOffset.UnixEpoch.AddTicks(
        Math.Clamp(time, DateTimeOffset.MinValue.Microseconds(), DateTimeOffset.MaxValue.Microseconds()) * TimeSpan.TicksPerMicrosecond);

    public static string Format(long time) => ToDateTime(time).ToString("R", CultureInfo.InvariantCulture);

    /// <summary>
    /// Reads any of the three forms, in any letter case (RFC 9111 §4.2); null for anything else.
    /// <paramref name="now"/> places a two-digit year.
    /// </summary>
    public static long? Parse(string? value, long now)
    {
        var text = value.AsSpan().Trim(FieldSyntax.Blanks);
        var comma = text.IndexOf(',');
        var rest = comma < 0 ? default : text[(comma + 1)..];
        if (comma == 3 && IsDay(text[..3]) && Fits(rest, " __ ___ ____ __:__:__ GMT"))
        {
            return Build(Number(rest[8..12]), rest[4..7], rest[1..3], rest[13..21]);
        }

        var isRfc850 = comma > 3 && IsDay(text[..comma]) && Fits(rest, " __-___-__ __:__:__ GMT");
        if (isRfc850 && Number(rest[8..10]) is >= 0 and var year)
        {
            var latest = ToDateTime(now).Year + 50;
            return Build(latest - ((latest - year) % 100), rest[4..7], rest[1..3], rest[11..19]);
        }

        return Fits(text, "___ ___ __ __:__:__ ____") && IsDay(text[..3])
            ? Build(Number(text[20..]), text[4..7], text[8..10].TrimStart(' '), text[11..19])
            : null;
    }

    private static bool Fits(ReadOnlySpan<char> text, string shape)
    {
        if (text.Length != shape.Length)
        {
            return false;
        }

        for (var i = 0; i < shape.Length; i++)
        {
            if (shape[i] != '_' && shape[i] != char.ToUpperInvariant(text[i]))
            {
                return false;
            }
        }

        return true;
    }

    private static bool IsDay(ReadOnlySpan<char> name)
    {
        foreach (var day in Days)
        {
            if (name.Equals(name.Length == 3 ? day.AsSpan(0, 3) : day, StringComparison.OrdinalIgnoreCase))
            {
                return true;
            }
        }

        return false;
    }

    private static int Number(ReadOnlySpan<char> digits) => FieldSyntax.TryParseDigits(digits, 9999, out var value) ? (int)value : -1;

    private static long? Build(int year, ReadOnlySpan<char> monthName, ReadOnlySpan<char> dayDigits, ReadOnlySpan<char> time)
    {
        Span<char> lowerCase = stackalloc char[3];
        monthName.ToLowerInvariant(lowerCase);
        var (month, offset) = Math.DivRem(Months.AsSpan().IndexOf(lowerCase), 3);
        var day = Number(dayDigits);
        var hour = Number(time[..2]);
        var minute = Number(time[3..5]);
        var second = Number(time[6..]);
        var hasMonth = offset == 0 && year is >= 1 and <= 9999;
        var isDate = hasMonth && day >= 1 && day <= DateTime.DaysInMonth(year, month + 1);
        var isTime = hour is >= 0 and <= 23 && minute is >= 0 and <= 59 && second is >= 0 and <= 60;
        if (!isDate || !isTime)
        {
            return null;
        }

        // A leap second counts as the one before it, so that no expiry is moved later.
        return new DateTimeOffset(year, month + 1, day, hour, minute, Math.Min(second, 59), TimeSpan.Zero).Microseconds();
    }
}
