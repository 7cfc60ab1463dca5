using System.IO.Pipelines;
using Larder.Rules;
using Larder.Storage;
using Larder.Telemetry;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;

namespace Larder.Serving.Replies;

/// <summary>The commonest cases, without allocating: a fresh entry that a GET gets whole and in one write, or has already.</summary>
internal static class QuickHit
{
    /// <summary>Takes over the entry, and counts the request. False, with nothing changed, if the request or the entry needs more than that.</summary>
    public static bool TrySend(HttpContext context, CacheScope scope, Entry entry, in RequestTerms terms, long now, out ValueTask<CacheResult> sent)
    {
        sent = default;
        var request = context.Request;

        // A header of Apache's from a HEAD can still name the body of an earlier response.
        var hasBody = !entry.Header.HeadOnly && (entry.File is not null || !entry.Bytes.IsEmpty);
        if (!hasBody || !IsPlainGet(request) || EntryUse.Decide(entry, scope, terms, now) is not { Why: Reason.Fresh })
        {
            return false;
        }

        var clientHasIt = Validators.IsNotModified(request.Headers, entry.Header.Status, entry.Fields, now, stored: true);
        var direct = clientHasIt ? null : SendfileFor(context, scope, entry);
        var response = context.Response;
        var canSend = clientHasIt || entry.File is null || direct is not null;
        if (!canSend || !Reply.TryCopy(entry.Fields, response.Headers, scope.Options.StoreSetCookie))
        {
            return false;
        }

        var result = new CacheResult(Outcome.Hit, Reason.Fresh) { BodyBytes = clientHasIt ? 0 : entry.BodyStamp.Length };
        scope.Cache.Traffic.CountHit(result.BodyBytes);
        StatusHeaders.WriteWithAge(response.Headers, scope, result, entry.Freshness, now);
        if (clientHasIt)
        {
            entry.Dispose();
            ReplyPlan.NotModified.Apply(context.Features.GetRequiredFeature<IHttpResponseFeature>());
            sent = new(result);
            return true;
        }

        response.StatusCode = entry.Header.Status;
        response.ContentLength = result.BodyBytes;
        sent = SendBodyAsync(context, scope, entry, direct, result);
        return true;
    }

    private static bool IsPlainGet(HttpRequest request) => request.Method == "GET" && request.Headers.Range.Count == 0 && !Validators.HasOriginConditions(request.Headers);

    /// <summary>The connection, if the body is a file that is sound and in memory, and goes to it in one piece.</summary>
    private static DirectOutput? SendfileFor(HttpContext context, CacheScope scope, Entry entry) =>
        scope.Sendfile && entry.File is { Length: <= StoredBody.SendfilePiece } file && DirectOutput.Of(context) is { } direct && file.IsReadyAtOnce() ? direct : null;

    private static async ValueTask<CacheResult> SendBodyAsync(HttpContext context, CacheScope scope, Entry entry, DirectOutput? direct, CacheResult result)
    {
        using (entry)
        {
            var response = context.Response;
            ValueTask<FlushResult> flush = default;
            if (direct is not null)
            {
                await response.StartAsync();
                direct.WriteFile(response.BodyWriter, entry.File!, 0, (int)result.BodyBytes);
                flush = direct.FlushAsync();
            }
            else if (scope.LeavesLastFlush(context.Request))
            {
                await response.StartAsync();
                entry.Bytes.CopyTo(response.BodyWriter.GetMemory(entry.Bytes.Length));
                response.BodyWriter.Advance(entry.Bytes.Length);
            }
            else
            {
                flush = response.BodyWriter.WriteAsync(entry.Bytes);
            }

            if (flush.IsCompleted)
            {
                await flush;
            }
            else
            {
                await scope.ClientOf(context, sendfile: direct is not null).FinishAsync(flush);
            }

            return result;
        }
    }
}
