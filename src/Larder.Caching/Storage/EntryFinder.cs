using System.Diagnostics.CodeAnalysis;
using Larder.Rules;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Larder.Storage.Memory;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Primitives;
using Microsoft.Net.Http.Headers;

namespace Larder.Storage;

/// <summary>The result of a lookup: an entry, which the caller disposes of, or why there is none.</summary>
/// <param name="Entry">The entry.</param>
/// <param name="Miss">Why there is none.</param>
/// <param name="VaryNames">What the URL's responses vary on, if that is known.</param>
internal readonly record struct Found(Entry? Entry, Reason Miss = Reason.NotCached, string[]? VaryNames = null);

/// <summary>Finds the entry for a request, and makes sure that its header and body belong together.</summary>
internal sealed partial class EntryFinder(Store store)
{
    /// <summary>Looks in memory, then in files that the kernel has in memory, and only then on a disk thread.</summary>
    public ValueTask<Found> FindAsync(string key, EntryName name, IHeaderDictionary request, long now) =>
        store.Memory.Find(key, request, now) is { } kept ? new(new Found(kept))
        : FindAtOnce(key, name, request, now) is { } found ? new(found)
        : new(FindOnDiskAsync(key, name, request, now));

    /// <summary>Looks in files that the kernel has in memory; null if the answer needs the disk.</summary>
    public Found? FindAtOnce(string key, EntryName name, IHeaderDictionary request, long now) => Run(new(key, name, request, now, MayBlock: false));

    /// <summary>Likewise for a URL whose responses are not being stored. That it has nothing is believed for as long as a kept entry would be.</summary>
    public Found? FindUnlikely(string key, EntryName name, IHeaderDictionary request, long now)
    {
        var version = store.Fence.VersionOf(name);
        if (store.Memory.Absences.Covers(name, version, now))
        {
            return new Found(null);
        }

        var found = FindAtOnce(key, name, request, now);
        if (found is { Entry: null, Miss: Reason.NotCached, VaryNames: null })
        {
            store.Memory.Absences.Note(name, version, now);
        }

        return found;
    }

    /// <summary>Looks in the files, on a disk thread. A disk that does not answer has nothing.</summary>
    public Task<Found> FindOnDiskAsync(string key, EntryName name, IHeaderDictionary request, long now) =>
        FindInTimeAsync(new(key, name, SnapshotOf(request), now, MayBlock: true));

    /// <summary>Looks in the files, waiting for the disk.</summary>
    public Found Find(string key, IHeaderDictionary request, long now) => FindBlocking(new(key, EntryName.Of(key), request, now, MayBlock: true));

    // A lookup that is given up outlives its request, whose headers the server then reuses for another.
    private static HeaderDictionary SnapshotOf(IHeaderDictionary request) => new(new Dictionary<string, StringValues>(request, StringComparer.OrdinalIgnoreCase));

    private Task<Found> FindInTimeAsync(Search search) =>
        store.Disk.Reads.TryRunAsync(() => FindBlocking(search), new(null, Reason.CacheUnavailable), static late => late.Entry?.Dispose());

    // A header and a body that do not fit are usually in the middle of being replaced. The gate waits that out.
    private Found FindBlocking(in Search search)
    {
        if (Run(search) is { } found)
        {
            return found;
        }

        lock (store.Fence.GateOf(search.Name))
        {
            return Run(search with { IsFinal = true }) ?? new Found(null);
        }
    }

    /// <summary>Null if the answer needs a more patient search.</summary>
    private Found? Run(Search search)
    {
        Found? found;
        try
        {
            store.Memory.CatchUp(search.Now);
            search = search with { Version = store.Fence.VersionOf(search.Name), Known = store.Memory.Peek(search.Key, search.Request) };
            found = search is { Known: { } kept, MayBlock: false } ? Confirm(search, kept) : LoadUrl(search);
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            store.ReportReadFailure(error);
            found = new(null);
        }

        if (found?.Entry is { } entry)
        {
            store.Memory.CountRead(entry.Name);
            store.Memory.Variants.NoteUse(entry.Name);
            store.Index?.Used(entry.Name);
        }

        if (found is { } answer && search.Known is { } known)
        {
            var isOutdated = answer.Entry != known.Entry && store.Memory.Peek(search.Key, search.Request) == known;
            if (isOutdated)
            {
                store.Memory.Remove(search.Key);
            }
        }

        return found;
    }

    private Found? LoadUrl(in Search search)
    {
        var found = Load(search, search.Name);
        return found is { Entry: null, Miss: Reason.OtherVariant, VaryNames: { } names } ? LoadVariant(search with { Selector = new(search.Request) }, names) : found;
    }

    private Found? LoadVariant(in Search search, string[] names)
    {
        var exact = search.Name.WithVariant(names, Vary.Select(names, search.Request), search.Key);
        var found = Load(search, exact);
        if (found is { Entry: null, Miss: Reason.NotCached or Reason.OtherVariant } && Vary.HasOtherSpellings(names, search.Request))
        {
            var likely = search.Known?.Entry.Name ?? store.Memory.Variants.StandInFor(exact);
            found = likely is { IsVariant: true } standIn && Load(search, standIn) is { Entry: not null } again ? again
                : search.MayBlock ? LoadOtherSpelling(search)
                : null;
            if (found?.Entry is { } entry)
            {
                store.Memory.Variants.NoteStandIn(exact, entry.Name);
            }
        }

        return found is { Entry: null, Miss: var miss } ? new(null, miss == Reason.NotCached ? Reason.OtherVariant : miss, names) : found;
    }

    // RFC 9111 §4.1: of several that match, the most recent.
    private Found? LoadOtherSpelling(in Search search)
    {
        EntryName? best = null;
        var latest = long.MinValue;
        foreach (var name in store.Remover.VariantsOf(search.Name).Take(4 * Limits.Variants))
        {
            if (HeaderFile.Read(store.Files, store.Layout.HeaderOf(name)).Entry is { IsStub: false } header &&
                header.ResponseTime > latest && Selects(search, header) is not null)
            {
                best = name;
                latest = header.ResponseTime;
            }
        }

        return best is { } chosen ? Load(search, chosen) : new Found(null);
    }

    /// <summary>The names that the entry varies on, if it is for this request; otherwise null.</summary>
    private static string[]? Selects(in Search search, EntryHeader header)
    {
        if (header.Key != search.Key || Vary.Names(header.Response[HeaderNames.Vary]) is not { } names)
        {
            return null;
        }

        var isExact = Vary.MatchesExactly(names, header.Request, search.Request);
        return isExact || (search.Selector ?? new(search.Request)).Selects(names, header.Request, header.Copy) ? names : null;
    }

    /// <summary>Whether a header, read from its file or from a copy, is that of an entry for this request. If not, <paramref name="miss"/> says why.</summary>
    private bool Answers(in Search search, EntryName name, EntryHeader header, [NotNullWhen(true)] out string[]? varyNames, out Reason miss)
    {
        varyNames = null;
        if (header.Key != search.Key || IsPurged(header))
        {
            miss = Reason.NotCached;
            return false;
        }

        if (header.IsStub || store.Tombstones.Covers(name, header))
        {
            miss = Reason.Invalidated;
            return false;
        }

        miss = Reason.OtherVariant;
        varyNames = Selects(search, header);
        return varyNames is not null;
    }

    private bool IsPurged(EntryHeader header) => store.Index?.IsPurged(header) == true;

    private readonly record struct Search(string Key, EntryName Name, IHeaderDictionary Request, long Now, bool MayBlock)
    {
        /// <summary>Whether the URL's gate is held, so that what looks damaged is not just being replaced.</summary>
        public bool IsFinal { get; init; }

        public long Version { get; init; }

        /// <summary>Set once the URL is known to have variants.</summary>
        public VariantSelector? Selector { get; init; }

        /// <summary>What the memory tier has for the request, to be kept if the files still say the same.</summary>
        public Kept? Known { get; init; }
    }
}
