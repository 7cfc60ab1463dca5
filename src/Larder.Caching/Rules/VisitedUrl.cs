using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Larder.Rules;

/// <summary>A URL, or the start of one, as a person types it, and the requests that clients would make of it.</summary>
/// <param name="IsHttps">Its scheme.</param>
/// <param name="Host">Its host in ASCII, with brackets if it is an IPv6 address.</param>
/// <param name="Port">Its port, written or not.</param>
/// <param name="Targets">Its path and query in each spelling that a client may have sent, a browser's first.</param>
/// <param name="IsPrefix">Whether it stands for all that start with it.</param>
internal sealed partial record VisitedUrl(bool IsHttps, string Host, int Port, string[] Targets, bool IsPrefix)
{
    /// <summary>The Host headers that name it: a default port may be sent or left out.</summary>
    public string[] HostHeaders => Port == (IsHttps ? 443 : 80) ? [Host, WithPort] : [WithPort];

    private string WithPort => string.Create(CultureInfo.InvariantCulture, $"{Host}:{Port}");

    /// <summary>Null unless it is an absolute http or https URL.</summary>
    public static VisitedUrl? Parse(string text, bool isPrefix)
    {
        var parts = Parts().Match(text.Trim());
        if (!parts.Success || !Uri.TryCreate(parts.Groups["start"].Value, UriKind.Absolute, out var start) || AsciiHostOf(start) is not { } host)
        {
            return null;
        }

        // Browsers escape more than curl does, and curl may send other letters as they are, or escape them in lower case.
        var typed = Spelling.AsBytes(parts.Groups["rest"].Value is ['/', ..] rest ? rest : "/" + parts.Groups["rest"].Value);
        var query = typed.IndexOf('?', StringComparison.Ordinal) is >= 0 and var mark ? mark : typed.Length;
        string[] targets =
        [
            Escape(typed[..query], "X2", c => c > '~' || "\"<>^`{|}".Contains(c, StringComparison.Ordinal)) +
                Escape(typed[query..], "X2", c => c > '~' || "\"<>'".Contains(c, StringComparison.Ordinal)),
            Escape(typed, "X2", c => c > '~'),
            Escape(typed, "x2", c => c > '~'),
            Escape(typed, "X2", _ => false),
        ];
        return new(start.Scheme == Uri.UriSchemeHttps, host, start.Port, [.. targets.Distinct()], isPrefix);
    }

    /// <summary>Its keys, or their starts, on a site.</summary>
    /// <param name="options">The site's settings.</param>
    /// <param name="server">The site's name.</param>
    /// <param name="arrivesByTls">Whether its requests reach the site over TLS.</param>
    public IEnumerable<string> KeysUnder(LarderOptions options, ServerIdentity server, bool arrivesByTls) =>
        from host in HostHeaders
        let authority = options.KeyBase ?? CacheKey.Authority(arrivesByTls, host, server)
        where authority is not null
        from target in Targets
        let key = CacheKey.Create(authority, target, options)
        select IsPrefix && !target.Contains('?', StringComparison.Ordinal) ? key[..^1] : key;

    private static string? AsciiHostOf(Uri url)
    {
        try
        {
            return url.HostNameType == UriHostNameType.IPv6 ? url.Host : url.IdnHost;
        }
        catch (UriFormatException)
        {
            return null;
        }
    }

    private static string Escape(string bytes, string format, Func<char, bool> also)
    {
        var escaped = new StringBuilder(bytes.Length);
        foreach (var c in bytes)
        {
            _ = c <= ' ' || also(c) ? escaped.Append('%').Append(((int)c).ToString(format, CultureInfo.InvariantCulture)) : escaped.Append(c);
        }

        return escaped.ToString();
    }

    [GeneratedRegex("^(?<start>https?://[^/?#]+)(?<rest>[^#]*)", RegexOptions.IgnoreCase)]
    private static partial Regex Parts();
}
