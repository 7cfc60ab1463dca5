using Larder.Storage.Format;
using Larder.Storage.Memory;

namespace Larder.Storage;

// Making sure that what is held in memory is still what the files hold.
internal sealed partial class EntryFinder
{
    /// <summary>Finds a kept entry again, without opening its files if they have not been touched since they were last read.</summary>
    private Found? Confirm(in Search search, Kept kept)
    {
        if (MemoryTier.IsWatched(kept, search.Now))
        {
            return Renew(search, kept) ?? LoadUrl(search);
        }

        // The watches and the marks are from before the files are read, so any later write shows in them.
        var hasWatches = kept.WatchedAt != 0;
        var areNamesAtHand = FileMarks.IsLately(kept.CheckedAt, search.Now);
        var isWatched = hasWatches || (areNamesAtHand && store.Memory.TryWatch(kept, store.Layout));
        var marks = isWatched ? FileMarks.Unknown : FileMarks.Of(store, kept.Entry, areNamesAtHand);
        if (marks != FileMarks.Unknown && marks == kept.Marks && Renew(search, kept) is { } untouched)
        {
            return untouched;
        }

        var found = LoadUrl(search);
        var isSame = found?.Entry == kept.Entry;
        kept.Marks = isSame ? marks : FileMarks.Unknown;
        if (isSame && isWatched)
        {
            kept.WatchedAt = search.Now;
        }

        return found;
    }

    /// <summary>For a kept entry whose files are untouched. Null if this process has been told to remove it.</summary>
    private Found? Renew(in Search search, Kept kept)
    {
        var entry = kept.Entry;
        if (IsPurged(entry.Header) || store.Tombstones.Covers(entry.Name, entry.Header) || !entry.TryShare())
        {
            return null;
        }

        kept.CheckedAt = search.Now;
        return new(entry);
    }

    /// <summary>The entry, without opening its header file, if that has not changed and the body is the same byte for byte.</summary>
    private Entry? LoadCopy(in Search search, HeaderCache.Copy copy)
    {
        var name = copy.Name;
        var file = HeaderFile.Parse(copy.Bytes);
        if (file.Entry is not { Trailer.Body: { Blocks.Length: 1, Length: var length } } header || !Answers(search, name, header, out var varyNames, out _))
        {
            return null;
        }

        // One that has earned room in the memory tier is left to be loaded from its files.
        var entry = new Entry(name, file, varyNames);
        if (store.Memory.Admits(entry, length))
        {
            entry.Dispose();
            return null;
        }

        var isRead = entry.TryReadBody(store.Files, store.Layout.DataOf(name), (int)length);
        if (isRead && HasChecksum(entry.Bytes.Span, header) && IsCurrent(search, copy))
        {
            return entry;
        }

        entry.Dispose();
        return null;
    }

    private bool IsCurrent(in Search search, HeaderCache.Copy copy)
    {
        if (copy.Version == search.Version && MemoryTier.IsTrusted(copy.CheckedAt, search.Now))
        {
            return true;
        }

        if (!copy.IsOf(store.Files.StatAtOnce(store.Layout.HeaderOf(copy.Name), FileMarks.IsLately(copy.CheckedAt, search.Now))))
        {
            return false;
        }

        copy.CheckedAt = search.Now;
        copy.Version = search.Version;
        return true;
    }
}
