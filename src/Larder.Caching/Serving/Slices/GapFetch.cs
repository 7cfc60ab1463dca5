using Larder.Rules;
using Larder.Serving.Fetching;
using Larder.Serving.Replies;
using Larder.Storage;
using Microsoft.AspNetCore.Http;

namespace Larder.Serving.Slices;

/// <summary>Asks the origin for adjacent slices that a stored document lacks, and takes them only if they are of the same version.</summary>
internal sealed class GapFetch(Visit visit, EntryHeader document, SlicedBody owner, SliceRun run, SliceSpan gap)
{
    private readonly ByteRange _asked = new(document.Slicing!.RangeOf(gap.First).Start, document.Slicing.RangeOf(gap.End - 1).End);

    public async Task RunAsync(HttpContext context)
    {
        using var call = new OriginCall(context, visit.Scope, client: null) { WhenCancelledEarly = run.Break };
        try
        {
            // Storing fields may have dropped the validator; then nothing can be shown to be the same version.
            if (Validators.Strong(document.Response, document.ResponseTime) is not { } validator)
            {
                await owner.DiscardDocumentAsync();
                run.Reject(Fault.Changed);
                return;
            }

            OriginRequest.PrepareForSlices(context.Request.Headers, _asked, validator);
            await call.RunAsync(() => OnHeadAsync(context, call.ReadResponse()));
        }
        finally
        {
            run.Break();
        }

        call.ThrowIfFailed();
    }

    private async ValueTask<IOriginSink> OnHeadAsync(HttpContext context, Response response)
    {
        if (response.Status is >= 500 or 401 or 403 or 408 or 429)
        {
            return Reject(Fault.Unavailable);
        }

        if (!SliceRules.TryReadRange(response, out var delivered, out var total) || !SliceRules.IsSameVersion(document, response.Fields, total))
        {
            await owner.DiscardDocumentAsync();
            return Reject(Fault.Changed);
        }

        if (SliceRules.WholeSlices(document.Slicing!, _asked, delivered) is not { } slices)
        {
            return Reject(Fault.Unavailable);
        }

        // A 206 that answers If-Range need not repeat the document's fields (RFC 9110 §15.3.7), but those that it has count.
        var merged = new Response(200, StoredFields.Update(document.Response, SliceRules.WholeOf(response, total).Fields), response.RequestTime, response.ResponseTime);
        var judgement = visit.Judge(context, merged);
        if (response.Status == 200 || judgement is { Header: null, Refusal: not (Reason.SetCookie or Reason.Authorization) })
        {
            // The origin no longer sends ranges, or no longer lets this be stored. The next request starts afresh.
            await owner.DiscardDocumentAsync();
            run.Ticket.Void();
        }

        run.Accept(slices, delivered, response.ContentLength is not null, isPrivate: judgement.Header is null);
        return run;

        Discard Reject(Fault fault)
        {
            run.Reject(fault);
            return new(response.ContentLength);
        }
    }
}
