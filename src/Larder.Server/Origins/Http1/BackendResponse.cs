using Larder.Fetching;
using Microsoft.Net.Http.Headers;

namespace Larder.Server.Origins.Http1;

/// <summary>A backend's response, as the cache reads it.</summary>
internal sealed class BackendResponse : OriginResponse
{
    private readonly RoundTrip _trip;
    private bool _opensStream;

    public BackendResponse(in ResponseHead head, RoundTrip trip)
        : base(head.Status, head.Fields)
    {
        ReasonPhrase = head.ReasonPhrase;
        _trip = trip;
        _opensStream = head.Fields.First(HeaderNames.ContentType)?.StartsWith("text/event-stream", StringComparison.OrdinalIgnoreCase) == true;
    }

    /// <summary>The request's body, if it was gathered first. It may still be being sent.</summary>
    public SpooledBody? Spool { get; set; }

    public override async ValueTask<bool> ReadAsync()
    {
        if (_opensStream)
        {
            // The first event may be long in coming, and the client is waiting for the stream to open.
            _opensStream = false;
            return true;
        }

        try
        {
            Bytes = await _trip.ReadAsync();
        }
        catch (Exception fault) when (fault is BackendException or OperationCanceledException)
        {
            throw new OriginAbortedException();
        }

        Trailers = _trip.Trailers;
        return !Bytes.IsEmpty;
    }

    public override void Dispose()
    {
        Bytes = default;
        _trip.Dispose();
        Spool?.Dispose();
    }
}
