using Larder.Serving;
using Microsoft.AspNetCore.Http;

namespace Larder.Cli.Hosting;

/// <summary>The request that a connection is serving. It is reused for the next, so that a request allocates nothing here.</summary>
internal sealed class ClientRequest
{
    private Routes? _routes;
    private SiteGroup? _group;
    private string? _host;

    public DefaultHttpContext Context { get; } = new();

    public RequestVariables Variables { get; } = new();

    public Site Site { get; private set; } = null!;

    /// <summary>When the request arrived, as a timestamp. Set only for sites with an access log.</summary>
    public long Started { get; set; }

    /// <summary>Requests that came before this one.</summary>
    public int Earlier { get; set; }

    /// <summary>Null if the request did not pass through the cache.</summary>
    public CacheResult? Result { get; set; }

    /// <summary>Counts the body of a response that does not pass through the cache, for sites with an access log.</summary>
    public CountingStream? Counter { get; set; }

    public long BodyBytes => Result?.BodyBytes ?? Counter?.Written ??
        (HttpMethods.IsHead(Context.Request.Method) ? 0 : Context.Response.ContentLength ?? 0);

    /// <summary>Finds the site of a request, and returns false if its Host header is not a host.</summary>
    public bool Route(Routes routes, string host)
    {
        if (routes != _routes)
        {
            (_routes, _group, _host) = (routes, routes.At(Context.Connection.LocalIpAddress, Context.Connection.LocalPort), null);
        }

        if (host != _host)
        {
            Site = _group!.Find(host);
            _host = Rules.CacheKey.Authority(false, host, Rules.ServerIdentity.Anonymous) is null ? null : host;
        }

        return _host is not null;
    }
}
