using Larder.Rules;
using Larder.Serving.Fetching;
using Larder.Serving.Replies;
using Larder.Storage;
using Microsoft.AspNetCore.Http;
using Microsoft.Net.Http.Headers;

namespace Larder.Serving.Slices;

/// <summary>One client's way through a document in slices: each is read from the store, or from a fetch that brings it.</summary>
internal sealed class SlicedBody : BodySource
{
    /// <summary>How many slices are looked for on disk at a time, and so the most that one origin request brings.</summary>
    private const int Horizon = 4096;

    /// <summary>How often one slice is tried for without getting a byte further.</summary>
    private const int Attempts = 3;

    private static readonly HeaderDictionary NoHeaders = [];

    private readonly Visit _visit;
    private readonly EntryHeader _document;
    private readonly Slicing _slicing;
    private readonly DetachedRequest _request;
    private readonly Ticket _ticket;
    private readonly List<SliceRun> _followed = [];
    private volatile bool _isDistrusted;

    public SlicedBody(Visit visit, EntryHeader document, DetachedRequest request)
    {
        (_visit, _document, _slicing, _request) = (visit, document, document.Slicing!, request);
        _ticket = visit.Store.Fence.Issue(visit.Key, visit.Name);
        _ticket.SetTags(document.Tags);
    }

    /// <summary>The slice that the client has reached.</summary>
    public long Wanted { get; private set; }

    private SliceRuns Runs => _visit.Cache.SliceRuns;

    private Store Store => _visit.Store;

    /// <summary>Makes a run of the response that the client's own fetch is receiving.</summary>
    public SliceRun Adopt(SliceSpan slices, ByteRange delivered, bool isLengthKnown, Ticket fetchTicket)
    {
        SliceRun run;
        lock (Runs.Lock)
        {
            (run, Wanted) = (Begin(slices), slices.First);
        }

        if (fetchTicket.IsVoid)
        {
            _ticket.Void();
            run.Ticket.Void();
        }

        run.Accept(slices, delivered, isLengthKnown, isPrivate: false);
        return run;
    }

    /// <summary>Waits for the origin's word on the first gap, so that a changed document is noticed while the reply can still start again.</summary>
    public override async ValueTask<bool> PrepareAsync(ByteRange[] ranges, Client client)
    {
        Wanted = SpanOf(ranges[0]).First;
        if (await Store.Disk.RunAsync(() => ranges.Select(range => FirstGap(SpanOf(range))).FirstOrDefault(gap => gap is not null)) is not { } gap)
        {
            return true;
        }

        NeedsOrigin = true;
        SliceRun? run;
        lock (Runs.Lock)
        {
            run = Runs.Bringing(_slicing.Generation, gap.First, this) ?? Fetch(gap);
        }

        Fault = run is null ? Fault.Unavailable : await run.Head;
        return Fault == Fault.None;
    }

    public override async ValueTask<bool> SendAsync(Client client, ByteRange range, bool isLast)
    {
        var span = SpanOf(range);
        for (var failures = 0; range.Length > 0;)
        {
            var index = range.Start / _slicing.SliceSize;
            var slice = _slicing.RangeOf(index);
            var part = new ByteRange(range.Start - slice.Start, Math.Min(range.End, slice.End) - slice.Start);
            var before = client.BodyBytes;
            if (!await SendFromSliceAsync(client, span with { First = index }, part, isLast && range.End <= slice.End) || client.Aborted.IsCancellationRequested || client.IsGone)
            {
                return false;
            }

            // A fetch that broke off is taken up again where the client stands: the validator vouches for the join.
            range = range with { Start = range.Start + (client.BodyBytes - before) };
            failures = client.BodyBytes == before ? failures + 1 : 0;
            if (failures == Attempts || (_isDistrusted && range.Length > 0))
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>Removes the document and its slices, unless another version has taken its place.</summary>
    public Task DiscardDocumentAsync() => Store.Disk.RunAsync(() =>
    {
        _ticket.Void();
        var varyNames = Vary.Names(_document.Response[HeaderNames.Vary]) ?? [];
        Store.Remover.Discard(_visit.Name.WithVariant(varyNames, _document.Request, _visit.Key), file => file.Entry?.Slicing == _slicing);
    });

    /// <summary>Says that bytes which it may have been given were not what they claimed to be.</summary>
    public void Distrust() => _isDistrusted = true;

    public override void Dispose()
    {
        lock (Runs.Lock)
        {
            _followed.ForEach(run => run.Unfollow(this));
        }

        _ticket.Dispose();
    }

    private SliceSpan SpanOf(ByteRange range) => new(range.Start / _slicing.SliceSize, ((range.End - 1) / _slicing.SliceSize) + 1);

    private string KeyOf(long index) => CacheKey.OfSlice(_visit.Key, _slicing.Generation, index);

    /// <summary>Sends what it can of the first slice of a span. False if there is no use in trying again.</summary>
    private async ValueTask<bool> SendFromSliceAsync(Client client, SliceSpan needed, ByteRange part, bool isLast)
    {
        var key = KeyOf(needed.First);
        var name = EntryName.Of(key);
        var (run, arriving) = Follow(needed.First, null);
        while (run is null)
        {
            var version = Store.Fence.VersionOf(name);
            using (var entry = (await Store.Finder.FindAsync(key, name, NoHeaders, _visit.Now)).Entry)
            {
                if (entry is { Header.Trailer: not null } && entry.Length == _slicing.RangeOf(needed.First).Length)
                {
                    using var stored = new StoredBody(Store, entry);
                    return !await stored.PrepareAsync([part], client) || await stored.SendAsync(client, part, isLast) || stored.Fault == Fault.Damaged;
                }
            }

            var gap = needed with { End = await Store.Disk.RunAsync(() => EndOfGap(needed)) };
            if (version == Store.Fence.VersionOf(name) && ((run, arriving) = Follow(needed.First, gap)).run is null)
            {
                return false;
            }
        }

        await ((Task)arriving!.WaitAsync(client.Aborted)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        lock (Runs.Lock)
        {
            // A client that has left takes back its place, or else has been given a reader, which it must close.
            if (!arriving.IsCompleted)
            {
                run.Unfollow(this);
            }
        }

        using var reader = await arriving;
        if (reader is not null)
        {
            await reader.SendAsync(client, part, isLast);
        }

        return run.Head is not { IsCompleted: true, Result: Fault.Changed };
    }

    /// <summary>Joins the run that brings a slice or, given the gap, starts one.</summary>
    private (SliceRun? Run, Task<GrowingBody.Reader?>? Arriving) Follow(long index, SliceSpan? gap)
    {
        lock (Runs.Lock)
        {
            Wanted = index;
            _followed.RemoveAll(followed => !followed.Nudge());
            var run = Runs.Bringing(_slicing.Generation, index, this) ?? (gap is { } missing ? Fetch(missing) : null);
            if (run is not null && !_followed.Contains(run))
            {
                _followed.Add(run);
            }

            return (run, run?.Follow(this, index));
        }
    }

    private SliceRun? Fetch(SliceSpan gap)
    {
        if (_visit.Terms.Control.Has(Directives.OnlyIfCached))
        {
            return null;
        }

        gap = gap with { End = Math.Min(gap.End, Runs.NextAfter(_slicing.Generation, gap.First)) };
        var run = Begin(gap);
        _visit.Cache.Background.Start(() => _request.RunAsync(new GapFetch(_visit, _document, this, run, gap).RunAsync));
        return run;
    }

    private SliceRun Begin(SliceSpan slices)
    {
        var run = new SliceRun(_visit, _document, slices, this);
        run.Ticket.SetTags(_document.Tags);
        if (_ticket.IsVoid)
        {
            run.Ticket.Void(); // The document has been purged, so its slices would never be found.
        }

        Runs.Add(run);
        _followed.Add(run);
        return run;
    }

    private SliceSpan? FirstGap(SliceSpan span)
    {
        for (var index = span.First; index < Math.Min(span.End, span.First + Horizon); index++)
        {
            if (!IsStored(index))
            {
                return new(index, EndOfGap(span with { First = index }));
            }
        }

        return null;
    }

    private long EndOfGap(SliceSpan span)
    {
        var end = span.First + 1;
        while (end < Math.Min(span.End, span.First + Horizon) && !IsStored(end))
        {
            end++;
        }

        return end;
    }

    private bool IsStored(long index)
    {
        try
        {
            return Store.Files.Stat(Store.Layout.HeaderOf(EntryName.Of(KeyOf(index)))) is not null;
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            return false;
        }
    }
}
