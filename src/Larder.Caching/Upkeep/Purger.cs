using Larder.Rules;
using Larder.Storage;

namespace Larder.Upkeep;

/// <summary>Carries out purges, durably, and against fetches under way as well as files.</summary>
internal sealed class Purger(Store store)
{
    private static readonly EnumerationOptions Below = new() { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint };

    /// <summary>Returns how many entries it covered, a document in slices counting once. Blocks, and throws if the disk fails.</summary>
    public int Run(Purge purge)
    {
        if (purge.Kind == PurgeKind.Url)
        {
            return store.Remover.PurgeUrl(purge.Value, purge.Soft, durable: true);
        }

        if (purge.Kind == PurgeKind.Tag)
        {
            store.Fence.VoidTag(purge.Value);
        }
        else
        {
            store.Fence.VoidWhere(purge.Covers);
        }

        var count = Names().Count(name =>
            store.Remover.PurgeEntry(name, header => purge.Covers(header) && !CacheKey.TryParseSlice(header.Key, out _, out _, out _), purge.Soft, durable: true));

        // Memory may still hold an entry whose files another process has just removed.
        store.Memory.RemoveWhere(entry => purge.Covers(entry.Header));
        return count;
    }

    private IEnumerable<EntryName> Names() => Directory.Exists(store.Layout.Root)
        ? Directory.EnumerateFiles(store.Layout.Root, "*" + Layout.HeaderSuffix, Below).Select(path => Layout.Parse(path.AsSpan(store.Layout.Root.Length))).OfType<EntryName>()
        : [];
}
