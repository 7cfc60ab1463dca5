using System.Globalization;
using Larder.Rules;
using Larder.Storage;
using Microsoft.Net.Http.Headers;

namespace Larder.Serving.Slices;

/// <summary>Slices by number, from <paramref name="First"/> up to but not including <paramref name="End"/>.</summary>
internal readonly record struct SliceSpan(long First, long End);

/// <summary>When part of a response may be taken as slices of a document (RFC 9111 §3.3, §3.4).</summary>
internal static class SliceRules
{
    /// <summary>Which bytes of how many a 206, or a 200 of known length, holds; false if it does not say, or contradicts itself.</summary>
    public static bool TryReadRange(Response response, out ByteRange range, out long total)
    {
        if (response is { Status: 200, ContentLength: { } length })
        {
            (range, total) = (new(0, length), length);
            return true;
        }

        return ByteRanges.TryParseContentRange(response.Fields[HeaderNames.ContentRange], out range, out total) &&
            response.Status == 206 && (response.ContentLength ?? range.Length) == range.Length;
    }

    /// <summary>The head that the whole document would have.</summary>
    public static Response WholeOf(Response partial, long total)
    {
        var fields = partial.Fields.Clone();
        fields.Remove(HeaderNames.ContentRange);
        fields.Remove(HeaderNames.ContentMD5);
        fields.Remove("Content-Digest");
        fields[HeaderNames.ContentLength] = total.ToString(CultureInfo.InvariantCulture);
        return new(200, fields, partial.RequestTime, partial.ResponseTime);
    }

    /// <summary>Whether a response has the stored document's strong validator, length and coding.</summary>
    public static bool IsSameVersion(EntryHeader document, Fields response, long total) =>
        document.Slicing!.Length == total && Same(HeaderNames.ETag, document, response) && Same(HeaderNames.ContentEncoding, document, response) &&
        (document.Response.Contains(HeaderNames.ETag) || Same(HeaderNames.LastModified, document, response));

    /// <summary>The slices that were asked for and are wholly in what was delivered; null unless the first is among them.</summary>
    public static SliceSpan? WholeSlices(Slicing slicing, ByteRange asked, ByteRange delivered)
    {
        var last = Math.Min(asked.End, delivered.End);
        var span = new SliceSpan(asked.Start / slicing.SliceSize, last >= slicing.Length ? slicing.Count : last / slicing.SliceSize);
        return delivered.Start <= asked.Start && span.End > span.First ? span : null;
    }

    /// <summary>The header of one slice. It expires with its document as that was then, so cleaners treat them alike.</summary>
    public static EntryHeader HeaderOf(EntryHeader document, long index, long now)
    {
        var slicing = document.Slicing!;
        var fields = new Fields(2) { [HeaderNames.ContentRange] = slicing.RangeOf(index).ToContentRange(slicing.Length) };
        return document with
        {
            Key = CacheKey.OfSlice(document.Key, slicing.Generation, index),
            Status = 206,
            RequestTime = now,
            ResponseTime = now,
            HeadOnly = false,
            Response = fields,
            Request = new(),
            Trailer = document.Trailer! with { Tags = [], Slicing = null },
        };
    }

    private static bool Same(string name, EntryHeader document, Fields response) => document.Response[name] == response[name];
}
