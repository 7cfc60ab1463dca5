using System.Buffers;
using System.Globalization;
using System.Net;
using System.Text;

namespace Larder.Server.Logs;

/// <summary>A reusable buffer for one line of an access log. Its texts have one character for each byte.</summary>
internal sealed class LogLine
{
    private static readonly SearchValues<char> Plain = SearchValues.Create([.. Enumerable.Range(' ', 95).Select(code => (char)code).Where(c => c is not ('"' or '\\'))]);

    private readonly ArrayBufferWriter<byte> _bytes = new();
    private long _second = long.MinValue;
    private string _timeText = "";

    public LogLine Literal(ReadOnlySpan<char> text)
    {
        _bytes.Advance(Encoding.Latin1.GetBytes(text, _bytes.GetSpan(text.Length)));
        return this;
    }

    /// <summary>Text from a client or an origin, escaped as Apache does so that it cannot forge a field or a line. Null is a dash.</summary>
    public LogLine Text(string? text)
    {
        var rest = (text ?? "-").AsSpan();
        for (int special; (special = rest.IndexOfAnyExcept(Plain)) >= 0; rest = rest[(special + 1)..])
        {
            var c = rest[special];
            Literal(rest[..special]).Literal(c switch
            {
                '"' or '\\' => ['\\', c],
                '\t' => "\\t".AsSpan(),
                '\n' => "\\n".AsSpan(),
                '\r' => "\\r".AsSpan(),
                _ => ['\\', 'x', "0123456789abcdef"[(c >> 4) & 15], "0123456789abcdef"[c & 15]],
            });
        }

        return Literal(rest);
    }

    public LogLine Number(long number) => Formatted(number);

    public LogLine Address(IPAddress? address) =>
        address is null ? Text(null) : Formatted(address.IsIPv4MappedToIPv6 ? address.MapToIPv4() : address);

    /// <summary>Formatting a time costs as much as the rest of a line, so the text of the last second is kept.</summary>
    public void Time(DateTimeOffset time)
    {
        var second = time.ToUnixTimeSeconds();
        if (second != _second)
        {
            var local = time.ToLocalTime();
            var sign = local.Offset < TimeSpan.Zero ? '-' : '+';
            _timeText = string.Create(CultureInfo.InvariantCulture, $"[{local:dd'/'MMM'/'yyyy':'HH':'mm':'ss} {sign}{local.Offset:hhmm}]");
            _second = second;
        }

        Literal(_timeText);
    }

    /// <summary>Ends the line and hands it over.</summary>
    public void MoveTo(LogFile file)
    {
        file.Append(Literal("\n")._bytes.WrittenSpan);
        _bytes.ResetWrittenCount();
    }

    private LogLine Formatted<T>(T value)
        where T : IUtf8SpanFormattable
    {
        value.TryFormat(_bytes.GetSpan(80), out var written, format: default, CultureInfo.InvariantCulture);
        _bytes.Advance(written);
        return this;
    }
}
