using Larder.Rules;

namespace Larder.Admin;

/// <summary>A reason for going to the origin in plain words, and what would change it. Backticks mark headers and directives.</summary>
internal sealed record Advice(string Title, string Remedy)
{
    /// <summary>Null for a reason that is given only when the origin is not waited for.</summary>
    public static Advice? For(Reason reason) => reason switch
    {
        Reason.NotCached => new("Not stored yet", "The first request for a URL has to miss; `larder warm` can make it early. If entries are being evicted, raise `CacheMaxSize`. If URLs differ only in a session parameter, name it in `CacheIgnoreURLSessionIdentifiers`."),
        Reason.OtherVariant => new("Only other variants are stored", "Each value of a header named in `Vary` is stored apart. Have the origin leave out those with many values, such as `User-Agent` and `Cookie`."),
        Reason.SlicesMissing => new("Part of the file was not stored", "Ranges are stored as they are asked for. A larger `CacheSliceSize` fetches more at once, and `larder warm` fetches it all."),
        Reason.Damaged => new("The entry was damaged", "It failed its checksum and was fetched again. A few follow a power cut; if they keep coming, check the disk under `CacheRoot`."),
        Reason.Expired => new("The entry had expired", "Raise `max-age` in the origin's `Cache-Control`, or add `stale-while-revalidate` so that nobody waits for the refresh. Without a stated lifetime, `CacheDefaultExpire` and `CacheLastModifiedFactor` apply."),
        Reason.Invalidated => new("The entry was marked stale", "A soft purge has the origin asked once more. With an `ETag` or `Last-Modified`, an unchanged body is not sent again."),
        Reason.ResponseNoCache => new("The response must be checked every time", "The origin sends `Cache-Control: no-cache`. Replace it with a short `max-age`, or add `CDN-Cache-Control: max-age=60`, which browsers ignore."),
        Reason.RequestNoCache => new("The client asked for a check", "A reload sends `Cache-Control: no-cache`. `CacheIgnoreCacheControl On` stops clients from forcing a fetch."),
        Reason.RequestFreshness => new("The client wanted something newer", "A reload sends `Cache-Control: max-age=0`. `CacheIgnoreCacheControl On` stops clients from forcing a fetch."),
        Reason.OnlyIfCached => new("The client would take only a stored response", "It sent `Cache-Control: only-if-cached` and got a 504. `larder warm` stores the URL beforehand."),
        Reason.Disabled => new("Caching is off for the request", "Cover the path with `CacheEnable`, and check `CacheDisable` and any `SetEnvIf` that sets `no-cache`."),
        Reason.Method => new("Not a GET or HEAD", "Other methods always reach the origin. Use `GET` for what only reads."),
        Reason.Upgrade => new("WebSocket or another upgrade", "A request with `Upgrade` opens a tunnel, which has nothing to store."),
        Reason.RequestBody => new("The GET had a body", "A body is not part of the key. Have the client move it into the query, and send no `Content-Length` or `Transfer-Encoding`."),
        Reason.RequestNoStore => new("The client forbade storing", "It sent `Cache-Control: no-store`. `CacheIgnoreCacheControl On` disregards that."),
        Reason.Precondition => new("The request had a condition for the origin", "Only the origin can judge an `If-Match` or `If-Unmodified-Since` that no fresh entry meets. Have the client leave it out."),
        Reason.UnusableUrl => new("The URL cannot be a key", "It is too long or its `Host` is malformed. A path with `%2F` or `%3F` needs `CacheQuickHandler On`."),
        Reason.Status => new("The status is not stored", "Errors and temporary redirects are stored only with a stated lifetime, such as `Cache-Control: max-age=60`. A 502 or 504 means that the origin did not answer."),
        Reason.NoStore => new("The origin forbids storing", "It sends `Cache-Control: no-store`. If the response is the same for everyone, send `max-age` instead. `CacheStoreNoStore On` overrides it, and can show one user's page to another."),
        Reason.Private => new("The response is private", "The origin sends `Cache-Control: private`. If it is the same for everyone, send `public` instead. `CacheStorePrivate On` overrides it, and can show one user's page to another."),
        Reason.SetCookie => new("The response sets a cookie", "Have the origin leave `Set-Cookie` off pages that are the same for everyone. For such pages, `CacheIgnoreHeaders Set-Cookie` stores them without the cookie."),
        Reason.Authorization => new("The request was signed in", "A response to `Authorization` or to a signed-in user is that user's own, unless the origin sends `Cache-Control: public`."),
        Reason.VaryStar => new("The response varies on everything", "The origin sends `Vary: *`. Have it name the request headers that matter."),
        Reason.NoFreshness => new("No lifetime and no validator", "Have the origin send `Cache-Control: max-age=60`, or set `CacheIgnoreNoLastMod On` with a `CacheDefaultExpire`."),
        Reason.QueryWithoutLifetime => new("A query without a lifetime", "A URL with a query needs `Cache-Control: max-age` or `Expires` from the origin. If the query changes nothing, set `CacheIgnoreQueryString On`."),
        Reason.AlreadyExpired => new("Expired on arrival", "The origin's `Expires` is past or unreadable. Have it send `Cache-Control: max-age`, or set `CacheStoreExpired On` to store and revalidate."),
        Reason.Stream => new("An event stream", "A `Content-Type` such as `text/event-stream` has no end, so it is passed on as it comes."),
        Reason.TooSmall => new("The body is too small", "Lower `CacheMinFileSize`; 0 stores empty bodies, such as those of redirects."),
        Reason.TooLarge => new("The body is too large", "Raise `CacheMaxFileSize`, which in a configuration file is 1000000 bytes unless it is set."),
        Reason.HeadersTooLarge => new("The headers are too large", "A header line is over 8 KB, or there are too many. Leave it out of the entry with `CacheIgnoreHeaders`."),
        Reason.Head => new("A HEAD for something not stored", "A `HEAD` is answered from the cache once a `GET` has stored the response."),
        Reason.Partial => new("A range that cannot be stored", "Ranges are stored if the origin sends a strong `ETag` or a `Last-Modified`, and `CacheSliceSize` is not 0."),
        Reason.OptedOut => new("Caching is off for the response", "The application opted this response out, or a `<Directory>` or `.htaccess` sets `no-cache` for it."),
        Reason.Purged => new("Purged while being fetched", "A purge wins over a fetch that began before it. The next request stores the response; `POST /purge` less often if this is common."),
        Reason.Superseded => new("A newer response was stored first", "Two fetches overlapped and the older lost. If this is common, check that the origin's servers agree on `Date`."),
        Reason.CacheFull => new("No room in the cache", "Raise `CacheMaxSize` or `CacheMaxInodes`, lower `CacheMinFreeSpace`, or free some of the disk."),
        Reason.CacheUnavailable => new("The disk is failing", "Writes under `CacheRoot` fail. The health notice and the error log give the cause."),
        Reason.TooManyFills => new("Too many responses being stored at once", "The rest pass through unstored. Fill a cold cache with `larder warm` before it takes traffic."),
        _ => null,
    };
}
