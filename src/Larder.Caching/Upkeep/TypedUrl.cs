using System.Text;
using Larder.Rules;

namespace Larder.Upkeep;

/// <summary>Goes between keys and URLs as people type them: without the default port or the question mark of an empty query.</summary>
internal static class TypedUrl
{
    public static string Of(string key)
    {
        var start = key.IndexOf("://", StringComparison.Ordinal) + 3;
        var path = start < 3 ? -1 : key.IndexOf('/', start);
        if (path < 0)
        {
            return key;
        }

        var authority = key[start..path];
        var colon = authority.LastIndexOf(':');
        var (host, port) = colon < 0 ? (authority, "") : (authority[..colon], authority[colon..]);
        var url = new StringBuilder(key[..start]).Append(host.Contains(':', StringComparison.Ordinal) ? $"[{host}]" : host);
        url.Append(port == (key.StartsWith("https", StringComparison.Ordinal) ? ":443" : ":80") ? "" : port);
        foreach (var c in key.AsSpan(path..(key.IndexOf('?', path) == key.Length - 1 ? ^1 : ^0)))
        {
            _ = c is > ' ' and < '\x7F' ? url.Append(c) : url.Append('%').Append(Convert.ToHexString([(byte)c]));
        }

        return url.ToString();
    }

    /// <summary>
    /// The keys that a URL may be stored under, the usual one first; none if it is not an absolute URL. CacheKeyBaseURL can
    /// leave out the port and keep the host's case, CacheQuickHandler Off decodes the path, and clients differ in what they escape.
    /// </summary>
    /// <param name="url">The URL.</param>
    /// <param name="options">The settings that shape keys, if they are known.</param>
    public static string[] KeysOf(string url, LarderOptions? options = null) =>
        Forms(url, options, (authority, target) => CacheKey.Create(authority, target, options ?? new()));

    /// <summary>Likewise, the starts of the keys of the URLs that begin with a prefix. A host alone covers that host and no longer one.</summary>
    public static string[] PrefixesOf(string prefix, LarderOptions? options = null) => Forms(prefix, options, (authority, target) => authority + target);

    private static string[] Forms(string url, LarderOptions? options, Func<string, string, string> join)
    {
        if (!CacheKey.TrySplitTyped(url, out var authority, out var target))
        {
            return [];
        }

        var query = target.IndexOf('?', StringComparison.Ordinal) is >= 0 and var mark ? mark : target.Length;
        var path = Encoding.ASCII.GetBytes(target[..query].Replace("+", "%2B", StringComparison.Ordinal));
        var decoded = Encoding.Latin1.GetString(System.Net.WebUtility.UrlDecodeToBytes(path, 0, path.Length));
        var visited = VisitedUrl.Parse(url, isPrefix: false);
        string?[] authorities = [options?.KeyBase, authority, CacheKey.BaseOf(url.Trim()), visited is null ? null : CacheKey.Authority(visited.IsHttps, visited.HostHeaders[0], ServerIdentity.Anonymous)];
        string[] targets = decoded.AsSpan().ContainsAny("?%") || decoded.Count('/') != target.AsSpan(0, query).Count('/') ? [target] : [target, decoded + target[query..]];
        return [.. authorities.OfType<string>().SelectMany(start => targets.Concat(visited?.Targets ?? []).Select(rest => join(start, rest))).Distinct()];
    }
}
