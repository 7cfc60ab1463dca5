using Larder.Rules;
using Larder.Storage;
using Microsoft.AspNetCore.Http;
using Microsoft.Net.Http.Headers;

namespace Larder.Serving;

/// <summary>What the cache knows of one request. Unlike its context, this may outlive it.</summary>
internal sealed class Visit(CacheScope scope, string key, string target, IHeaderDictionary headers, RequestTerms terms, long arrival)
{
    private EntryName? _name;
    private bool _isCopied;

    public CacheScope Scope => scope;

    public Cache Cache => scope.Cache;

    public Store Store => scope.Cache.Store;

    public LarderOptions Options => scope.Options;

    public string Key => key;

    public EntryName Name => _name ??= EntryName.Of(key);

    /// <summary>The headers as the client sent them, once <see cref="KeepHeaders"/> has been called.</summary>
    public IHeaderDictionary Headers { get; private set; } = headers;

    public RequestTerms Terms => terms;

    /// <summary>When it arrived. Freshness is judged at this time, so that waiting for a fetch never makes its response too old.</summary>
    public long Arrival => arrival;

    public long Now => Store.Clock.Now();

    /// <summary>Copies the headers, before the request is altered for the origin or others get to compare theirs with it.</summary>
    public void KeepHeaders()
    {
        if (_isCopied)
        {
            return;
        }

        var copy = new HeaderDictionary(Headers.Count);
        foreach (var (name, values) in Headers)
        {
            copy[name] = values;
        }

        (Headers, _isCopied) = (copy, true);
    }

    /// <summary>Whether an entry may be given to this request at all, fresh or not.</summary>
    public static bool Allows(Entry entry, Credentials credentials, LarderOptions options) =>
        Reuse.Forbidden(entry.Freshness, credentials, options) is null &&

        // Apache files a variant under what is left of the request after CacheIgnoreHeaders, so it may be someone's own.
        (entry.Header.Trailer is not null || options.IgnoreHeaders.Count == 0 || !Array.Exists(entry.VaryNames, name => StoredFields.IsIgnored(name, options)));

    /// <summary>Decides whether the origin's response may be stored, and with which settings.</summary>
    /// <param name="context">The context that the origin is running on.</param>
    /// <param name="response">Its response.</param>
    public Judgement Judge(HttpContext context, Response response)
    {
        if ((scope.WhenStoring is { } adjust ? adjust(context, Options) : Options) is not { } options)
        {
            return new(null, Reason.OptedOut, Options);
        }

        var credentials = scope.IsSignedIn?.Invoke(context) == true ? Credentials.SignedIn : terms.Credentials;
        if (Storability.Refusal(response, credentials, target.Contains('?', StringComparison.Ordinal), options) is { } refusal)
        {
            return new(null, refusal, options);
        }

        var header = EntryHeader.Of(key, response, Vary.Select(Vary.Names(response.Fields[HeaderNames.Vary])!, Headers), options);
        return StoredFields.FitOnDisk(header.Response, header.Request) ? new(header, default, options) : new(null, Reason.HeadersTooLarge, options);
    }
}

/// <summary>The header to store a response under or, if there is none, why not.</summary>
internal readonly record struct Judgement(EntryHeader? Header, Reason Refusal, LarderOptions Options);
