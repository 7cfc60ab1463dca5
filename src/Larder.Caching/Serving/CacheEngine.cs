using System.Runtime.CompilerServices;
using Larder.Fetching;
using Larder.Rules;
using Larder.Serving.Replies;
using Larder.Storage;
using Larder.Telemetry;
using Larder.Upkeep;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Logging;

namespace Larder.Serving;

/// <summary>The way into the cache for every host: opens cache folders, and answers requests from them or through their origin.</summary>
internal sealed partial class CacheEngine(TimeProvider clock, ILoggerFactory logs, EngineSettings settings) : IAsyncDisposable, IDisposable
{
    private const int KeyOnStack = 512;

    public BackgroundWork Background { get; } = new(logs.CreateLogger("Larder.Serving"));

    public EngineTelemetry Telemetry { get; } = new(clock, logs.CreateLogger("Larder.Serving"));

    /// <summary>Answers a request of any method.</summary>
    /// <param name="context">The request.</param>
    /// <param name="scope">Its cache, settings and origin.</param>
    /// <param name="target">The path and query that go into its key.</param>
    /// <param name="partition">The <see cref="Partition"/> that ends its key, if any.</param>
    [SkipLocalsInit]
    public ValueTask<CacheResult> InvokeAsync(HttpContext context, CacheScope scope, string target, string? partition = null)
    {
        var headers = context.Request.Headers;
        var terms = scope.TermsOf(context);
        var authority = scope.AuthorityOf(context.Request);
        if ((Bypass.ReasonFor(context, terms, authority, target) ?? scope.CookieBypassOf(headers)) is { } reason)
        {
            return BypassAsync(context, scope, target, reason);
        }

        if (scope.TrimsRequests)
        {
            target = TrimmedRequest.Trim(context, target, scope.Options);
            terms = scope.TermsOf(context);
        }

        var room = CacheKey.MaxLength(authority!, target);
        var key = room <= KeyOnStack ? stackalloc char[KeyOnStack] : new char[room];
        key = key[..CacheKey.Write(key, authority!, target, scope.Options)];
        if (partition is not null)
        {
            scope.Cache.Partitions.NoteInUse();
            key = string.Concat(key, partition).ToCharArray();
        }

        var now = clock.Now();
        var store = scope.Cache.Store;
        var version = Exchange.NoVersion;
        CacheRequest? request = null;
        Found? found = store.Memory.Find(key, headers, now) is { } kept ? new(kept) : null;
        if (found is null)
        {
            request = scope.RequestOf(context, key.ToString(), target, terms, now);
            version = store.Fence.VersionOf(request.Name);
            found = scope.Cache.HitForMiss.Of(request).HasFlag(MissHint.Unstorable)
                ? store.Finder.FindUnlikely(request.Key, request.Name, headers, now)
                : store.Finder.FindAtOnce(request.Key, request.Name, headers, now);
        }

        if (found?.Entry is { } entry && QuickHit.TrySend(context, scope, entry, terms, now, out var sent))
        {
            return sent;
        }

        request ??= scope.RequestOf(context, key.ToString(), target, terms, now);
        var hasCookies = RequestTerms.HasCookies(headers);
        return Telemetry.Traffic.CountAsync(new Exchange(context, scope, request).RunAsync(found, version), request.Key, hasCookies);
    }

    /// <summary>Hands a request to the origin. If it is unsafe and succeeds, what it changed is still purged.</summary>
    public ValueTask<CacheResult> BypassAsync(HttpContext context, CacheScope scope, string target, Reason reason)
    {
        var url = scope.AuthorityOf(context.Request) + target;
        var hasCookies = RequestTerms.HasCookies(context.Request.Headers);
        return Telemetry.Traffic.CountAsync(new Bypass(context, scope, target, reason, clock.Now()).RunAsync(), url, hasCookies, reason);
    }

    /// <summary>Purges every open cache, and tells the fleet. Once this has completed, no new request gets the old content. Throws if a disk fails.</summary>
    public Task<PurgeResult> PurgeAsync(Purge purge) => PurgeTogetherAsync([purge]);

    /// <summary>Likewise for several purges of one kind and softness, which share a scan.</summary>
    public async Task<PurgeResult> PurgeTogetherAsync(Purge[] purges)
    {
        // The relay comes first: a cache that is opened in between then gets the purge from the fleet.
        var spreading = Relay is { } relay ? Task.WhenAll(purges.Select(relay.SpreadAsync)) : null;
        var count = (await Task.WhenAll(Caches.Select(cache => cache.PurgeTogetherAsync(purges)))).Sum();
        foreach (var cache in Caches)
        {
            // For the partitions that another process has stored, and for the sake of a power cut.
            if (cache.Partitions.TagPurgesFor(purges) is [var first, ..] tagged)
            {
                var more = await cache.PurgeTogetherAsync(tagged);
                count += first.Soft ? 0 : more;
            }
        }

        return new(count, spreading is null ? null : !(await spreading).Contains(false));
    }

    public async ValueTask DisposeAsync()
    {
        Telemetry.Dispose();
        await Background.DisposeAsync();
        foreach (var cache in Caches)
        {
            cache.Dispose();
        }
    }

    /// <summary>For a service container that is disposed of synchronously.</summary>
    public void Dispose() => Task.Run(() => DisposeAsync().AsTask()).GetAwaiter().GetResult();
}
