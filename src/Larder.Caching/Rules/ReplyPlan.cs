using System.Security.Cryptography;
using System.Text;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.Net.Http.Headers;

namespace Larder.Rules;

/// <summary>A response to reply with. Its freshness is null if it has just come from the origin for this very client.</summary>
internal readonly record struct ReplyHead(int Status, Fields Fields, long? Length, Freshness? Freshness);

/// <summary>What a client gets of a response, given its conditions and ranges: the status, and which bytes.</summary>
/// <param name="Status">The status to send.</param>
/// <param name="Total">The length of the whole body, if known.</param>
/// <param name="Ranges">The bytes to send, in order. A body of unknown length is one range with no end.</param>
internal readonly record struct ReplyPlan(int Status, long? Total, ByteRange[] Ranges)
{
    /// <summary>What a 304 or a 416 leaves out, since it carries no representation (RFC 9110 §15.4.5).</summary>
    private static readonly string[] OfTheRepresentation =
        [HeaderNames.ContentType, HeaderNames.ContentLength, HeaderNames.ContentEncoding, HeaderNames.ContentLanguage, HeaderNames.ContentRange, HeaderNames.ContentMD5, "Content-Digest"];

    public static ReplyPlan NotModified { get; } = new(StatusCodes.Status304NotModified, null, []) { IsCut = true };

    private string? Boundary { get; init; }

    private string? ContentType { get; init; }

    private bool IsCut { get; init; }

    /// <summary>What follows the last part of a multipart body.</summary>
    public byte[] Ending => Boundary is null ? [] : Encoding.Latin1.GetBytes($"\r\n--{Boundary}--\r\n");

    public static ReplyPlan Whole(int status, long? length) => new(status, length, length == 0 ? [] : [new(0, length ?? long.MaxValue)]);

    /// <summary>RFC 9110 §13.2.2, steps 3 to 6.</summary>
    /// <param name="request">The client's headers.</param>
    /// <param name="isHead">Whether it asks for no body.</param>
    /// <param name="head">The response.</param>
    /// <param name="now">The present.</param>
    /// <param name="canGoBack">Whether the body can be read in any order.</param>
    public static ReplyPlan For(IHeaderDictionary request, bool isHead, in ReplyHead head, long now, bool canGoBack)
    {
        if (Validators.IsNotModified(request, head.Status, head.Fields, now, stored: head.Freshness is not null))
        {
            return NotModified;
        }

        if (isHead)
        {
            return new(head.Status, head.Length, []);
        }

        // Range applies only to what would be a 200 (§14.2).
        if (head is not { Status: 200, Length: > 0 and var total } || ByteRanges.Parse(request.Range) is not { } specs || !Validators.IfRangeHolds(request, head.Fields, now))
        {
            return Whole(head.Status, head.Length);
        }

        var ranges = ByteRanges.Resolve(specs, total);
        return ranges.Length switch
        {
            0 => new(StatusCodes.Status416RangeNotSatisfiable, total, []) { IsCut = true },
            1 => new(StatusCodes.Status206PartialContent, total, ranges) { IsCut = true },
            _ => new(StatusCodes.Status206PartialContent, total, canGoBack ? ranges : [.. ranges.OrderBy(range => range.Start)])
            {
                IsCut = true,
                Boundary = RandomNumberGenerator.GetHexString(32, lowercase: true),
                ContentType = head.Fields.First(HeaderNames.ContentType),
            },
        };
    }

    /// <summary>What precedes a part of a multipart body (RFC 9110 §14.6).</summary>
    public byte[] Opening(ByteRange range) => Boundary is null ? [] : Encoding.Latin1.GetBytes(
        $"\r\n--{Boundary}\r\n{(ContentType is null ? "" : $"Content-Type: {ContentType}\r\n")}Content-Range: {range.ToContentRange(Total!.Value)}\r\n\r\n");

    /// <summary>Makes the headers of the whole response those of this reply.</summary>
    public void Apply(IHttpResponseFeature response)
    {
        var headers = response.Headers;
        if (response.StatusCode != Status)
        {
            (response.StatusCode, response.ReasonPhrase) = (Status, null);
        }

        if (!IsCut)
        {
            headers.ContentLength = Status == StatusCodes.Status204NoContent ? null : Total;
            return;
        }

        // A digest of the content is about the bytes of one message, and these are others.
        foreach (var name in Ranges.Length == 0 ? OfTheRepresentation : OfTheRepresentation.AsSpan(^3))
        {
            headers.Remove(name);
        }

        if (Status == StatusCodes.Status416RangeNotSatisfiable)
        {
            // The document's lifetime is not this error's: a cache further on must not keep it.
            (headers.ContentRange, headers.ContentLength, headers.CacheControl, headers.Expires) = ($"bytes */{Total}", 0, default, default);
            headers.Remove(Response.CdnCacheControl);
        }
        else if (Boundary is not null)
        {
            var plan = this;
            headers.ContentType = $"multipart/byteranges; boundary={Boundary}";
            headers.ContentLength = Ranges.Sum(range => plan.Opening(range).Length + range.Length) + Ending.Length;
        }
        else if (Ranges is [var range])
        {
            (headers.ContentRange, headers.ContentLength) = (range.ToContentRange(Total!.Value), range.Length);
        }
    }
}
