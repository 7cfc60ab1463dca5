using Larder.Rules;

namespace Larder.Storage;

/// <summary>Removes entries, or marks them as needing the origin's word. Every method blocks, and throws if the disk fails.</summary>
internal sealed class EntryRemover(Store store)
{
    private static readonly EnumerationOptions Below = new() { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint, IgnoreInaccessible = false };

    /// <summary>Purges every variant and slice of a URL, and any fetch of it that is under way. Returns the number of entries.</summary>
    /// <param name="key">The URL's key.</param>
    /// <param name="soft">Whether the entries stay, to be revalidated.</param>
    /// <param name="durable">Whether the purge must survive a power cut.</param>
    public int PurgeUrl(string key, bool soft = false, bool durable = false)
    {
        var name = EntryName.Of(key);
        store.Fence.Void(key, name);
        lock (store.Fence.GateOf(name))
        {
            try
            {
                // Variants whose index a cleaner has removed would come back with the next one stored.
                var count = VariantsOf(name).Append(name).Count(each => Purge(each, header => header.Key == key, soft, durable));
                if (!soft)
                {
                    DeleteIndexIfBare(name);
                }

                return count;
            }
            finally
            {
                store.Changed(name, key);
            }
        }
    }

    /// <summary>Purges one entry, with its slices, if the condition holds for what is on disk now.</summary>
    public bool PurgeEntry(EntryName name, Func<EntryHeader, bool> condition, bool soft = false, bool durable = false)
    {
        lock (store.Fence.GateOf(name))
        {
            var purged = Purge(name, condition, soft, durable);
            if (purged && !soft && name.IsVariant)
            {
                DeleteIndexIfBare(name);
            }

            return purged;
        }
    }

    /// <summary>Removes an entry that a newer response has made obsolete, unless it has been replaced since it was read. Never throws.</summary>
    public void Discard(EntryName name, ulong signature) => Discard(name, file => file.Signature == signature);

    /// <summary>Removes an entry if the condition holds for its header file. Never throws.</summary>
    public void Discard(EntryName name, Func<HeaderFile, bool> condition)
    {
        try
        {
            lock (store.Fence.GateOf(name))
            {
                if (Read(name) is { Kind: not HeaderKind.Missing } file && condition(file))
                {
                    Delete(name, file.Entry);
                }
            }
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            store.ReportWriteFailure(error);
        }
    }

    public void RemoveDamaged(EntryName name, ulong signature)
    {
        store.Health.FoundDamage(store.Layout.HeaderOf(name));
        Discard(name, signature);
    }

    /// <summary>The variants of a URL that are on disk.</summary>
    public List<EntryName> VariantsOf(EntryName name)
    {
        var (folder, variants) = (store.Layout.VariantsOf(name), new List<EntryName>());
        for (var attempt = 0; store.Files.Stat(folder) is not null; attempt++)
        {
            try
            {
                return [.. Directory.EnumerateFiles(folder, "*" + Layout.HeaderSuffix, Below)
                    .Select(path => Layout.Parse(path.AsSpan(store.Layout.Root.Length))).OfType<EntryName>()];
            }
            catch (DirectoryNotFoundException) when (attempt < 3)
            {
                // A cleaner removed an empty folder.
            }
        }

        return variants;
    }

    /// <summary>Deletes an entry's files and slices. The caller holds the URL's gate.</summary>
    public void Delete(EntryName name, EntryHeader? header)
    {
        try
        {
            DeleteFiles(name);
        }
        finally
        {
            store.Changed(name, header?.Key);
        }

        if (header?.Slicing is { } slicing)
        {
            DeleteSlices(header.Key, slicing);
        }

        // The folders of variants are the URL's own, so nobody else in this process is about to use them.
        var (top, folder) = (store.Layout.VariantsOf(name), Path.GetDirectoryName(store.Layout.HeaderOf(name))!);
        while (name.IsVariant && folder.Length > top.Length && store.Files.DeleteFolder(folder))
        {
            folder = Path.GetDirectoryName(folder)!;
        }
    }

    /// <summary>Deletes every variant of a URL. The caller holds its gate.</summary>
    public void DeleteVariants(EntryName name)
    {
        VariantsOf(name).ForEach(variant => Delete(variant, Read(variant).Entry));
        store.Files.DeleteFolder(store.Layout.VariantsOf(name));
    }

    /// <summary>Needs no gate: once its document is gone, no request can name a slice.</summary>
    public void DeleteSlices(string key, Slicing slicing)
    {
        for (var index = 0L; index < slicing.Count; index++)
        {
            var sliceKey = CacheKey.OfSlice(key, slicing.Generation, index);
            if (DeleteFiles(EntryName.Of(sliceKey)))
            {
                store.Memory.Remove(sliceKey);
            }
        }
    }

    private bool Purge(EntryName name, Func<EntryHeader, bool> condition, bool soft, bool durable)
    {
        if (Read(name).Entry is not { } header || !condition(header))
        {
            return false;
        }

        if (!soft)
        {
            Delete(name, header);
        }
        else if (!header.IsInvalidated)
        {
            store.Writer.Rewrite(name, header.Invalidate());
        }

        // A rewritten header that had not reached the disk reads as damaged, so the folder is all that must be synced.
        if (durable)
        {
            store.Files.SyncFolder(Path.GetDirectoryName(store.Layout.HeaderOf(name))!);
        }

        return true;
    }

    private void DeleteIndexIfBare(EntryName name)
    {
        if (store.Files.DeleteFolder(store.Layout.VariantsOf(name)) && Read(name.Top).Index is not null)
        {
            store.Files.Delete(store.Layout.HeaderOf(name.Top));
        }
    }

    private bool DeleteFiles(EntryName name)
    {
        if (!store.Files.Delete(store.Layout.HeaderOf(name)))
        {
            return false;
        }

        store.Ledger?.Removed(name);
        store.Files.Delete(store.Layout.DataOf(name));
        return true;
    }

    private HeaderFile Read(EntryName name) => HeaderFile.Read(store.Files, store.Layout.HeaderOf(name));
}
