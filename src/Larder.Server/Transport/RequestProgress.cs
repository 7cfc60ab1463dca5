using Microsoft.AspNetCore.Http.Features;

namespace Larder.Server.Transport;

/// <summary>
/// How far Kestrel has come with the requests of an HTTP/1 connection, or of an HTTP/2 stream, for the parts of the transport that
/// must know. Like Kestrel's own features, it is used again for the next request.
/// </summary>
internal sealed class RequestProgress
{
    private readonly IHttpRequestFeature _request;
    private readonly IHttpResponseFeature _response;
    private readonly Http2Stalls? _streams;
    private volatile bool _isOpen;
    private bool _hasFailed;

    private RequestProgress(IFeatureCollection features)
    {
        _request = features.GetRequiredFeature<IHttpRequestFeature>();
        _response = features.GetRequiredFeature<IHttpResponseFeature>();
        _streams = features.Get<Http2Stalls>();
    }

    /// <summary>Whether Kestrel is waiting for a request line. It forgets a target only when it has read the whole of that request's body.</summary>
    public bool AwaitsRequestLine => _request.RawTarget is null;

    /// <summary>False once the response has ended, even if the request's body is still coming.</summary>
    public bool IsOpen => _isOpen;

    /// <summary>Whether the last request has ended, and without an exception, which may have cut its response short.</summary>
    public bool HasEndedWell => !_isOpen && !_hasFailed;

    public bool AwaitsResponse => _isOpen && !_response.HasStarted;

    /// <summary>Completes when all of the response has been given to Kestrel.</summary>
    public Task? Handling { get; set; }

    /// <summary>The connection, if its client has opened it for this one request, and has sent all of that.</summary>
    public PolledConnection? SingleUse { get; private set; }

    /// <summary>Made at the first request that these features serve.</summary>
    public static RequestProgress Follow(IFeatureCollection features)
    {
        var progress = new RequestProgress(features);
        if (progress._streams is null)
        {
            features.Get<RepairingInput>()?.Progress = progress;
            var connection = features.Get<PolledConnection>();
            connection?.Progress = progress;
            progress.SingleUse = IsClientsLastWord(progress._request, features) ? connection : null;
        }

        return progress;
    }

    public void Open()
    {
        _isOpen = true;
        _streams?.Add(this);
    }

    public void Close(bool hasFailed)
    {
        _hasFailed = hasFailed;
        _isOpen = false;
        _streams?.Remove(this);
        Handling = null;
    }

    // Under TLS a client still has its own closing message to send.
    private static bool IsClientsLastWord(IHttpRequestFeature request, IFeatureCollection features)
    {
        var options = request.Headers.Connection;
        var closes = options == "close" || (options.Count == 0 && request.Protocol == "HTTP/1.0");
        return closes && request.Scheme == "http" && features.Get<IHttpRequestBodyDetectionFeature>() is { CanHaveBody: false };
    }
}
