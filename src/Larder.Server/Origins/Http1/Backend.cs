using Larder.Fetching;
using Larder.Server.Configuration;
using Microsoft.Net.Http.Headers;

namespace Larder.Server.Origins.Http1;

/// <summary>One server that Larder sends requests to over HTTP/1.1. It knows connections and framing, and nothing of sites.</summary>
internal sealed class Backend(BackendOptions options, TimeProvider clock) : IDisposable
{
    private readonly ConnectionPool _pool = new(options.Pool, clock);
    private readonly Connector _connector = new(options, clock);
    private readonly bool _usesTls = options.Url.StartsWith("https:", StringComparison.Ordinal);

    public BackendOptions Options => options;

    /// <summary>As the configuration writes it.</summary>
    public string Name { get; } = ProxyRule.Describe(options.SocketPath, options.Url);

    /// <summary>Its own host and port, as a Host header.</summary>
    public string Authority { get; } = AuthorityOf(new(options.Url));

    /// <summary>Completes when the final head has arrived. Throws <see cref="BackendException"/> or <see cref="OperationCanceledException"/>.</summary>
    public ValueTask<OriginResponse> SendAsync(BackendRequest request, CancellationToken cancellation) =>
        request.IsChunked && request.Has(Quirks.SendLength | Quirks.Http10) ? SendWithLengthAsync(request, cancellation) : ExchangeAsync(request, cancellation);

    public void Dispose() => _pool.Dispose();

    private static string AuthorityOf(Uri url)
    {
        var host = url.HostNameType == UriHostNameType.IPv6 ? url.Host : url.IdnHost;
        return url.IsDefaultPort ? host : $"{host}:{url.Port}";
    }

    private async ValueTask<OriginResponse> SendWithLengthAsync(BackendRequest request, CancellationToken cancellation)
    {
        var body = await SpooledBody.ReadAsync(request.Body!, cancellation);
        try
        {
            // The client has sent its body already, so there is nothing to spare it.
            var fields = request.Fields.Clone();
            fields.Remove(HeaderNames.Expect);
            var response = (BackendResponse)await ExchangeAsync(request with { Fields = fields, Body = body.Content, Length = body.Content.Length }, cancellation);
            response.Spool = body;
            return response;
        }
        catch
        {
            body.Dispose();
            throw;
        }
    }

    private async ValueTask<OriginResponse> ExchangeAsync(BackendRequest request, CancellationToken cancellation)
    {
        var tlsName = _usesTls ? HostNames.Split(request.Host).Host.Trim('[', ']') : null;
        var closes = !options.Pool.Reuses || request.Has(Quirks.Close | Quirks.Http10);
        var mayReuse = !closes && !request.Has(Quirks.NewConnection);
        while (true)
        {
            cancellation.ThrowIfCancellationRequested();
            await _pool.EnterAsync(request.Timeout, cancellation);

            // A request that gets no second try is worth a closer look at its connection.
            var used = mayReuse ? _pool.Take(tlsName, asksKernel: !request.IsRepeatable) : null;
            var trip = new RoundTrip(_pool, used ?? await OpenAsync(tlsName, request.Timeout, cancellation), request, closes, cancellation);
            try
            {
                return new BackendResponse(await trip.SendAsync(), trip);
            }
            catch (Exception fault)
            {
                trip.Dispose();

                // The backend may have closed an idle connection just as the request went out.
                var wasClosed = used is not null && fault is BackendException { Failure: Failure.NoResponse, TimedOut: false };
                if (!wasClosed || !request.IsRepeatable)
                {
                    throw;
                }

                mayReuse = false;
            }
        }
    }

    private async Task<BackendConnection> OpenAsync(string? tlsName, TimeSpan timeout, CancellationToken cancellation)
    {
        try
        {
            _pool.MakeRoom();
            var connection = await _connector.OpenAsync(tlsName, timeout, cancellation);
            connection.OpenedAt = clock.GetTimestamp();
            return connection;
        }
        catch
        {
            _pool.Leave(null);
            throw;
        }
    }
}
