using Larder.Rules;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Primitives;

namespace Larder.AspNetCore;

/// <summary>All that made one response unfit to store. An endpoint mostly repeats it, and comparing costs less than judging again.</summary>
internal sealed record RefusedHead(Reason Why, int Status, bool HasQuery, StringValues CacheControl, StringValues Pragma)
{
    /// <summary>Null if the refusal rests on more than is kept here.</summary>
    public static RefusedHead? Of(HttpResponse response, bool hasQuery, Reason why) =>
        why is Reason.NoStore or Reason.Private or Reason.NoFreshness or Reason.QueryWithoutLifetime && !SaysMore(response.Headers)
            ? new(why, response.StatusCode, hasQuery, response.Headers.CacheControl, response.Headers.Pragma)
            : null;

    public bool IsRepeatedBy(HttpResponse response, bool hasQuery)
    {
        var headers = response.Headers;
        var hasSameFields = headers.CacheControl == CacheControl && headers.Pragma == Pragma && !SaysMore(headers);
        return response.StatusCode == Status && hasQuery == HasQuery && hasSameFields;
    }

    private static bool SaysMore(IHeaderDictionary headers) =>
        headers.ETag.Count + headers.LastModified.Count + headers.Expires.Count > 0 || headers.ContainsKey(Response.CdnCacheControl);
}
