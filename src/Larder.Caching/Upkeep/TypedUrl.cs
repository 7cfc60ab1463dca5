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
    /// The keys that a URL may have under settings that are not known, the usual one first; none if it is not an absolute URL. CacheKeyBaseURL
    /// can leave out the port and keep the host's case, CacheQuickHandler Off decodes the path, and clients differ in what they escape.
    /// </summary>
    /// <param name="url">The URL.</param>
    /// <param name="isPrefix">Whether the starts of the keys of all that begin with it are wanted. A host alone covers that host and no longer one.</param>
    public static string[] KeysOf(string url, bool isPrefix = false)
    {
        if (!CacheKey.TrySplitTyped(url, out var authority, out var target))
        {
            return [];
        }

        var query = target.IndexOf('?', StringComparison.Ordinal) is >= 0 and var mark ? mark : target.Length;
        var path = Encoding.ASCII.GetBytes(target[..query].Replace("+", "%2B", StringComparison.Ordinal));
        var decoded = Encoding.Latin1.GetString(System.Net.WebUtility.UrlDecodeToBytes(path, 0, path.Length));
        var visited = VisitedUrl.Parse(url, isPrefix: false);
        string?[] authorities = [authority, CacheKey.BaseOf(url.Trim()), visited is null ? null : CacheKey.Authority(visited.IsHttps, visited.HostHeaders[0], ServerIdentity.Anonymous)];
        string[] targets = decoded.AsSpan().ContainsAny("?%") || decoded.Count('/') != target.AsSpan(0, query).Count('/') ? [target] : [target, decoded + target[query..]];
        return [.. authorities.OfType<string>().SelectMany(start => targets.Concat(visited?.Targets ?? []).Select(rest => isPrefix ? start + rest : CacheKey.Create(start, rest, new()))).Distinct()];
    }
}
