using Larder.Rules;
using Larder.Serving.Replies;
using Larder.Serving.Slices;
using Larder.Storage;
using Microsoft.Net.Http.Headers;

namespace Larder.Serving.Fetching;

// What follows when the origin answers a range that was widened to whole slices (RFC 9111 §3.3, §3.4).
internal sealed partial class Fetch
{
    private async ValueTask<IOriginSink> OnRangeAsync(Response partial, ByteRange probe)
    {
        var wanted = ByteRanges.Parse(visit.Headers.Range);
        if (partial.Status == 416 && client is not null && wanted is [{ First: not null }] && visit.Headers.IfRange.Count == 0)
        {
            return await PassAsync(partial, Reason.Status); // The client's range starts no earlier, so it is past the end too.
        }

        if (partial.Status == 416 || !SliceRules.TryReadRange(partial, out var delivered, out var total))
        {
            await RefuseAsync(partial.Status, Reason.Partial);
            return Leave(partial, FetchEnd.AskAsSent);
        }

        var whole = SliceRules.WholeOf(partial, total);
        var judgement = visit.Judge(context, whole);
        var refusal = judgement.Header is null ? judgement.Refusal : Reason.Partial;
        if (judgement.Header is not null && delivered.Length == total && total <= visit.Options.SliceSize)
        {
            if (Fill.TryBegin(visit, flight, judgement, stale, out refusal) is { } fill)
            {
                client?.Response.Headers.Remove(HeaderNames.ContentRange);
                return await FillAsync(fill, whole);
            }
        }
        else if (judgement.Header is { } header && SlicingFor(header, total) is { } slicing &&
            (probe == OriginRequest.FirstByte || SliceRules.WholeSlices(slicing, probe, delivered) is not null))
        {
            var document = header with { HeadOnly = true, Trailer = header.Trailer! with { Slicing = slicing } };
            flight.Ticket.SetTags(document.Tags);
            if (await CommitDocumentAsync(document) is not { } refused)
            {
                return await ReadSlicesAsync(partial, whole, document, probe, delivered);
            }

            refusal = refused;
        }

        await RefuseAsync(partial.Status, refusal);
        return PassPart(partial, whole, delivered, total);
    }

    /// <summary>How the document is to be sliced; null if it cannot be. Slices of the same version that are stored already stay.</summary>
    private Slicing? SlicingFor(EntryHeader header, long total)
    {
        if (Validators.Strong(header.Response, header.ResponseTime) is null)
        {
            return null;
        }

        var slicing = stale?.Header is { Slicing: { } kept } old && kept.SliceSize == visit.Options.SliceSize && SliceRules.IsSameVersion(old, header.Response, total)
            ? kept
            : new(total, visit.Options.SliceSize, (ulong)Random.Shared.NextInt64());
        return slicing.Count <= Limits.Slices ? slicing : null;
    }

    private async Task<Reason?> CommitDocumentAsync(EntryHeader document)
    {
        using var empty = Store.TryBeginDraft(0, out var refusal);
        return empty is null ? refusal : await Store.Disk.RunAsync(() => Store.Writer.Commit(flight.Ticket, document, empty, stale));
    }

    private async ValueTask<IOriginSink> ReadSlicesAsync(Response partial, Response whole, EntryHeader document, ByteRange probe, ByteRange delivered)
    {
        visit.Cache.Marks.Set(visit, Flights.IsShareable(document.GetFreshness()) ? Mark.None : Mark.Unshared);
        Result = Result with { IsStored = true };
        if (client is null || probe == OriginRequest.FirstByte)
        {
            // A document that needs the origin's word for every use has just had it.
            (ProbedDocument, ConfirmedFields) = (document, whole.Fields);
            flight.End();
            return Leave(partial, FetchEnd.Probed);
        }

        var body = new SlicedBody(visit, document, _detached!);
        var run = body.Adopt(SliceRules.WholeSlices(document.Slicing!, probe, delivered)!.Value, delivered, partial.ContentLength is not null, flight.Ticket);
        flight.End();
        try
        {
            var plan = ReplyPlan.For(visit.Headers, isHead: false, new(200, whole.Fields, document.Slicing!.Length, null), whole.ResponseTime, canGoBack: true);
            client.Response.Headers.Remove(HeaderNames.ContentRange);
            plan.Apply(client);
            StatusHeaders.Write(client.Response.Headers, visit.Scope, Result, ttl: null);
            _end = FetchEnd.Sent;
            await client.Body.StartAsync();
            _call.Watch();
            _sending = SendAsync(plan);
            return run;
        }
        catch
        {
            body.Dispose();
            run.Break();
            throw;
        }

        async Task SendAsync(ReplyPlan plan)
        {
            using (body)
            {
                await Reply.SendBodyAsync(client, plan, body);
            }

            await (client.IsGone ? Task.CompletedTask : client.Body.CompleteAsync());
        }
    }

    /// <summary>Cuts the client's range out of a part that cannot be stored or, if it is not in there, has the origin asked again.</summary>
    private IOriginSink PassPart(Response partial, Response whole, ByteRange delivered, long total)
    {
        var plan = ReplyPlan.For(visit.Headers, isHead: false, new(200, whole.Fields, total, null), whole.ResponseTime, canGoBack: false);
        if (client is null || plan.Ranges is not [var range] || range.Start < delivered.Start || range.End > delivered.End)
        {
            return Leave(partial, FetchEnd.AskAsSent);
        }

        client.Response.Headers.Remove(HeaderNames.ContentRange);
        plan.Apply(client);
        return Pass(client, range.Start - delivered.Start, range.Length);
    }
}
