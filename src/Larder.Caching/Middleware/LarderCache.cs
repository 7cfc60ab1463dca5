using System.Text;
using Larder.Rules;
using Larder.Serving;
using Larder.Upkeep;
using Microsoft.Extensions.Options;

namespace Larder.Middleware;

internal sealed class LarderCache(CacheEngine engine, IOptions<LarderOptions> options) : ILarderCache
{
    /// <summary>A tag as it is stored: like a header's value, with one character for each byte.</summary>
    public static string StoredTag(string tag) => Encoding.Latin1.GetString(Encoding.UTF8.GetBytes(tag));

    public Task<LarderPurgeResult> PurgeUrlAsync(string url, bool soft = false, CancellationToken cancellationToken = default)
    {
        var (authority, target) = Split(url, nameof(url));
        return RunAsync(new(PurgeKind.Url, CacheKey.Create(authority, target, options.Value), soft), cancellationToken);
    }

    public Task<LarderPurgeResult> PurgePrefixAsync(string prefix, bool soft = false, CancellationToken cancellationToken = default)
    {
        var (authority, target) = Split(prefix, nameof(prefix));
        return RunAsync(new(PurgeKind.Prefix, authority + target, soft), cancellationToken);
    }

    public Task<LarderPurgeResult> PurgeTagAsync(string tag, bool soft = false, CancellationToken cancellationToken = default)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(tag);
        return RunAsync(new(PurgeKind.Tag, StoredTag(tag), soft), cancellationToken);
    }

    public Task<LarderPurgeResult> PurgeAllAsync(bool soft = false, CancellationToken cancellationToken = default) =>
        RunAsync(new(PurgeKind.All, Soft: soft), cancellationToken);

    private (string Authority, string Target) Split(string url, string parameter)
    {
        ArgumentNullException.ThrowIfNull(url, parameter);
        var keyBase = options.Value.KeyBase;
        return CacheKey.TrySplitTyped(url.StartsWith('/') ? keyBase + url : url, out var authority, out var target)
            ? (keyBase ?? authority, target)
            : throw new ArgumentException($"\"{url}\" is not an absolute URL, such as https://www.example.com/news. A path alone needs the option KeyBaseUrl.", parameter);
    }

    private async Task<LarderPurgeResult> RunAsync(Purge purge, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        var result = await engine.PurgeAsync(purge).WaitAsync(cancellationToken);
        return new() { Count = result.Count, IsPending = result.HasSpread == false };
    }
}
