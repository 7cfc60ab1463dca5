using System.Text;
using System.Web;

namespace Larder.Rules;

/// <summary>What an unsafe request makes obsolete (RFC 9111 §4.4).</summary>
internal static class Invalidation
{
    /// <summary>A method whose safety is unknown counts as unsafe.</summary>
    public static bool IsUnsafe(string method) =>
        method is not ("GET" or "HEAD" or "OPTIONS" or "TRACE" or "CONNECT" or "PROPFIND" or "REPORT" or "SEARCH" or "QUERY");

    public static bool IsSuccess(int status) => status is >= 200 and < 400;

    /// <summary>
    /// The target (path and query) that a Location or Content-Location names; null if it is on another origin, whose
    /// entries are not this response's to remove.
    /// </summary>
    /// <param name="reference">The field's value.</param>
    /// <param name="requestAuthority">The request's scheme, host and port, as the start of a key.</param>
    /// <param name="requestTarget">The request's path and query.</param>
    /// <param name="server">Supplies the port of a URL that names none, as it does for requests.</param>
    public static string? SameOriginTarget(string? reference, string requestAuthority, string requestTarget, ServerIdentity server)
    {
        if (string.IsNullOrWhiteSpace(reference))
        {
            return null;
        }

        var url = reference.Split('#')[0].Trim();
        var scheme = requestAuthority[..requestAuthority.IndexOf(':', StringComparison.Ordinal)];
        url = url.StartsWith("//", StringComparison.Ordinal) ? $"{scheme}:{url}" : url;
        if (url.AsSpan().IndexOfAny(":/?") is > 0 and var colon && url[colon] == ':')
        {
            if (!CacheKey.TrySplitTyped(url, out var authority, out var target))
            {
                return null;
            }

            var host = url.Split('/', '?')[2];
            if (server.Port is { } port && requestAuthority.EndsWith($":{port}", StringComparison.Ordinal) && host.LastIndexOf(':') <= host.LastIndexOf(']'))
            {
                authority = $"{authority[..authority.LastIndexOf(':')]}:{port}";
            }

            if (!authority.Equals(requestAuthority, StringComparison.OrdinalIgnoreCase))
            {
                return null;
            }

            url = target;
        }

        // RFC 3986 §5.2, on the text as written: System.Uri would rewrite escapes, and so name another key.
        var basePath = requestTarget.Split('?')[0];
        var mark = url.IndexOf('?', StringComparison.Ordinal);
        var (path, query) = mark < 0 ? (url, "") : (url[..mark], url[mark..]);
        return path.Length == 0
            ? query.Length == 0 ? requestTarget : basePath + query
            : RemoveDotSegments(path[0] == '/' ? path : basePath[..(basePath.LastIndexOf('/') + 1)] + path) + query;
    }

    /// <summary>A target with its path percent-decoded, as it is keyed under <c>CacheQuickHandler Off</c>.</summary>
    public static string Decoded(string target)
    {
        var mark = target.IndexOf('?', StringComparison.Ordinal) is >= 0 and var at ? at : target.Length;
        return HttpUtility.UrlDecode(target[..mark].Replace("+", "%2B", StringComparison.Ordinal), Encoding.Latin1) + target[mark..];
    }

    private static string RemoveDotSegments(string path)
    {
        var kept = new List<string>();
        var segments = path.Split('/')[1..];
        foreach (var segment in segments)
        {
            if (segment == ".." && kept.Count > 0)
            {
                kept.RemoveAt(kept.Count - 1);
            }
            else if (segment is not ("." or ".."))
            {
                kept.Add(segment);
            }
        }

        return $"/{string.Join('/', kept)}{(segments is [.., "." or ".."] && kept.Count > 0 ? "/" : "")}";
    }
}
