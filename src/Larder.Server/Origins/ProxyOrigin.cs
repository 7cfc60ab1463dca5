using Larder.Fetching;
using Larder.Rules;
using Larder.Server.Origins.Balancing;
using Larder.Server.Origins.Http1;
using Larder.Server.Sites;
using Larder.Server.Transport;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Logging;

namespace Larder.Server.Origins;

/// <summary>One URL on a backend, with the headers that it is asked with. It is plain data, so <c>with</c> sends the same request elsewhere.</summary>
/// <param name="Backend">The server.</param>
/// <param name="Target">The path and the query there.</param>
/// <param name="Headers">What changes on the way there and back.</param>
/// <param name="Timeout">How long it may stay silent.</param>
/// <param name="Log">Is told of failures.</param>
internal sealed record ProxyOrigin(Backend Backend, string Target, ProxyHeaders Headers, TimeSpan Timeout, ILogger Log) : IOrigin, IBackendObserver
{
    public string Name => Balanced?.Name ?? Backend.Name;

    /// <summary>If it is set, it puts a member of its balancer in place of <see cref="Backend"/>.</summary>
    public BalancedRequest? Balanced { get; init; }

    public Quirks Quirks { get; init; }

    /// <summary>The client that gets interim responses while it waits, if any does.</summary>
    public Http1Extras? Client { get; init; }

    /// <summary>A failure is a <see cref="PlainResponse"/>, whose <see cref="PlainResponse.Fault"/> says how far the request came.</summary>
    public async ValueTask<OriginResponse> SendAsync(OriginRequest request, CancellationToken cancellation)
    {
        if (Balanced is not null)
        {
            return await Balanced.SendAsync(this, request, cancellation);
        }

        try
        {
            var response = await Backend.SendAsync(RequestFor(request), cancellation);
            Headers.MapBack(response.Fields);
            return response;
        }
        catch (Exception fault) when (fault is OperationCanceledException or BackendException)
        {
            return Failed(request.Method, fault, cancellation);
        }
    }

    /// <summary>Reports a failure and gives the response that stands in for the origin's, unless the request was cancelled.</summary>
    public PlainResponse Failed(string method, Exception cause, CancellationToken cancellation)
    {
        if (cause is not BackendException fault || cancellation.IsCancellationRequested)
        {
            throw new OriginAbortedException();
        }

        Report(method, fault);
        return new(StatusOf(fault), method) { Fault = fault };
    }

    public IOrigin Detach() => Client is null && Balanced is null ? this : this with { Client = null, Balanced = Balanced?.Detach() };

    void IBackendObserver.OnInterim(int status, Fields fields) => Client?.SendInterim(status, fields);

    void IBackendObserver.OnBodyFailed(BackendRequest request, BackendException fault) => Report(request.Method, fault);

    private static int StatusOf(BackendException fault) => fault switch
    {
        { Failure: Failure.Client } => (fault.InnerException as BadHttpRequestException)?.StatusCode ?? StatusCodes.Status400BadRequest,
        { Failure: Failure.Spool } => StatusCodes.Status500InternalServerError,
        { Failure: Failure.Busy } => StatusCodes.Status503ServiceUnavailable,
        { TimedOut: true } => StatusCodes.Status504GatewayTimeout,
        _ => StatusCodes.Status502BadGateway,
    };

    private BackendRequest RequestFor(OriginRequest request)
    {
        // A body that the cache has left out takes its length with it. Servers want a length with the methods that usually have a body.
        var stated = request.Headers.ContentLength;
        var body = stated == 0 ? null : request.Body;
        var saysNone = stated == 0 || request.Method is not ("GET" or "HEAD" or "OPTIONS" or "DELETE" or "TRACE");
        return new(request.Method, Target, Headers.Host ?? Backend.Authority, Headers.ForOrigin(request.Method, request.Headers), Timeout)
        {
            Body = body,
            Length = body is not null ? stated : saysNone ? 0 : null,
            Quirks = Quirks,
            Observer = this,
        };
    }

    private void Report(string method, BackendException fault)
    {
        var stage = fault.Failure switch
        {
            Failure.Client or Failure.Spool => "RequestBody",
            Failure.Head => "ResponseHeaders",
            Failure.Body => "ResponseBody",
            _ => fault.TimedOut ? "RequestTimedOut" : "Request",
        };
        OriginLog.Failed(this, fault.Failure == Failure.Client ? LogLevel.Debug : LogLevel.Error, method, fault.Message, stage);
    }
}
