using Larder.Native;
using Larder.Rules;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Microsoft.Net.Http.Headers;

namespace Larder.Storage;

/// <summary>Puts entries in place. Every method blocks; a failing disk is reported to the store and comes back as a reason.</summary>
internal sealed class EntryWriter(Store store)
{
    /// <summary>Stores a whole response, and returns null, or why it was not stored.</summary>
    /// <param name="permit">Taken before the origin was asked. For a slice, it is its document's.</param>
    /// <param name="header">The header, which is completed from the draft.</param>
    /// <param name="draft">The body, which may be empty.</param>
    /// <param name="replaces">The stale entry that the response replaces; it may be filed under another request's values.</param>
    public Reason? Commit(WritePermit permit, EntryHeader header, Draft draft, Entry? replaces = null)
    {
        var varyNames = Vary.Names(header.Response[HeaderNames.Vary]) ?? [];
        var name = (header.Key == permit.Key ? permit.Name : EntryName.Of(header.Key)).WithVariant(varyNames, header.Request, header.Key);
        try
        {
            lock (store.Fence.GateOf(name))
            {
                using var commit = store.Fence.BeginCommit(permit, name);
                try
                {
                    return !permit.MayWrite ? Reason.Purged : Write(name, header, varyNames, draft, replaces);
                }
                finally
                {
                    store.Changed(name, header.Key);
                }
            }
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            store.ReportWriteFailure(error);
            return Reason.CacheUnavailable;
        }
    }

    /// <summary>Gives an entry a newer header for the same body. False if it has been purged or replaced since it was read.</summary>
    public bool Refresh(WritePermit permit, Entry entry, EntryHeader header)
    {
        var old = entry.Header;

        // An entry of Apache's gets no trailer: checksums taken now would vouch for a body that nobody has checked.
        header = header with
        {
            EntityVersion = old.EntityVersion,
            Body = old.Body,
            HasBody = old.HasBody,
            HeadOnly = old.HeadOnly,
            Trailer = old.Trailer is null ? null : header.Trailer! with { Body = old.Trailer.Body, Slicing = old.Slicing },
        };
        try
        {
            using var staged = Stage(EntryFormat.Write(header));
            lock (store.Fence.GateOf(entry.Name))
            {
                using var commit = store.Fence.BeginCommit(permit, entry.Name);
                if (!permit.MayWrite || Read(entry.Name).Signature != entry.Source.Signature)
                {
                    return false;
                }

                Rewrite(entry.Name, header, staged, entry.BodyStamp.Length);
                if (entry.Name.IsVariant && Read(entry.Name.Top).Index is { } index)
                {
                    WriteIndex(entry.Name, index.Names, header, index);
                }

                return true;
            }
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            store.ReportWriteFailure(error);
            return false;
        }
    }

    /// <summary>Replaces an entry's header file. The caller holds the URL's gate, and handles a failing disk.</summary>
    public void Rewrite(EntryName name, EntryHeader header)
    {
        using var staged = Stage(EntryFormat.Write(header));
        if (Environment.IsPrivilegedProcess && store.Files.HasIdentity)
        {
            // Root, at a command line, must leave the file readable by the server's user.
            Libc.CopyOwner(store.Layout.HeaderOf(name), staged.Path);
        }

        Rewrite(name, header, staged, header.HasBody ? store.Files.Stat(store.Layout.DataOf(name))?.Length ?? 0 : 0);
    }

    private void Rewrite(EntryName name, EntryHeader header, StagedFile staged, long bodyLength)
    {
        var folders = staged.MoveTo(store.Layout.HeaderOf(name));
        store.Changed(name, header.Key);
        store.Index?.Stored(name, header, staged.Length, bodyLength, folders);
        store.Health.WriteSucceeded();
    }

    private Reason? Write(EntryName name, EntryHeader header, string[] varyNames, Draft draft, Entry? replaces)
    {
        // In a folder that has just been made there is nothing to replace, and a body is invisible until it has a header.
        var folders = store.CreateFolderIfLikely(name);
        var place = folders > 0 && !name.IsVariant ? store.Layout.DataOf(name) : null;
        try
        {
            draft.WriteWhole(place);
            header = draft.Seal(header);
            var bytes = EntryFormat.Write(header);
            if (bytes.Length > Limits.HeaderFile)
            {
                return Reason.HeadersTooLarge;
            }

            // A draft costs three searches of the root, which has thousands of names.
            if (draft.IsAt(place) && store.HasDraftedLately && store.Files.TryCreateWhole(store.Layout.HeaderOf(name), bytes.Span))
            {
                Announce(name, header, bytes.Length, draft, folders + draft.MoveTo(place));
                return null;
            }

            using var staged = Stage(bytes);
            return Replace(name, header, varyNames, draft, staged, replaces, folders);
        }
        finally
        {
            draft.Withdraw(place);
        }
    }

    private Reason? Replace(EntryName name, EntryHeader header, string[] varyNames, Draft draft, StagedFile staged, Entry? replaces, int folders)
    {
        var top = folders > 0 ? default : Read(name.Top);
        var old = name.IsVariant ? Read(name) : top;
        if (old.Entry is { HeadOnly: false, IsInvalidated: false } newer && newer.Key == header.Key &&
            newer.RequestTime > header.RequestTime && newer.RequestTime <= store.Clock.Now())
        {
            return Reason.Superseded;
        }

        // The answer to a HEAD never takes the place of a body.
        var changesVary = name.IsVariant ? top.Entry is not null || top.Index?.Names.AsSpan().SequenceEqual(varyNames) == false : top.Index is not null;
        if (header is { HeadOnly: true, Slicing: null } && (changesVary || old.Entry is not (null or { HeadOnly: true, Slicing: null })))
        {
            return Reason.Superseded;
        }

        // Nothing is left behind when a URL gains, changes or loses its Vary.
        if (top.Index is { } index && !index.Names.AsSpan().SequenceEqual(varyNames))
        {
            store.Remover.DeleteVariants(name);
        }
        else if (name.IsVariant && top.Entry is not null)
        {
            store.Remover.Delete(name.Top, top.Entry);
        }
        else if (name.IsVariant && replaces is { Name.IsVariant: true } && replaces.Name != name)
        {
            store.Remover.Delete(replaces.Name, Read(replaces.Name).Entry);
        }

        if (name.IsVariant && old.Entry is null)
        {
            VariantPruner.MakeRoom(store, name, header, varyNames);
        }

        // The body goes first. A crash then leaves a body without a header, which every cleaner sweeps.
        folders += header.HasBody ? draft.MoveTo(store.Layout.DataOf(name)) : 0;
        folders += staged.MoveTo(store.Layout.HeaderOf(name));
        if (name.IsVariant)
        {
            WriteIndex(name, varyNames, header, top.Index);
        }

        if (!header.HasBody && old.Kind != HeaderKind.Missing)
        {
            store.Files.Delete(store.Layout.DataOf(name));
        }

        if (old.Entry is { Slicing: { } slicing } && slicing != header.Slicing)
        {
            store.Remover.DeleteSlices(old.Entry.Key, slicing);
        }

        Announce(name, header, staged.Length, draft, folders);
        return null;
    }

    private void Announce(EntryName name, EntryHeader header, int headerLength, Draft draft, int folders)
    {
        store.Index?.Stored(name, header, headerLength, draft.Length, folders, draft.HandOver());
        store.Health.WriteSucceeded();
    }

    // htcacheclean removes an expired index and strands its variants, so the index lasts as long as the longest of them.
    private void WriteIndex(EntryName name, string[] names, EntryHeader header, VaryIndex? old)
    {
        var expiry = Math.Max(header.Expiry, header.Date + header.GetFreshness().Lifetime);
        if (old is null || old.Expiry < expiry || !old.Names.AsSpan().SequenceEqual(names))
        {
            using var staged = Stage(EntryFormat.Write(new VaryIndex(names, expiry)));
            staged.MoveTo(store.Layout.HeaderOf(name.Top));
        }
    }

    private HeaderFile Read(EntryName name) => HeaderFile.Read(store.Files, store.Layout.HeaderOf(name));

    private StagedFile Stage(ReadOnlyMemory<byte> bytes)
    {
        using var file = store.CreateDraftFile(out var path);
        var staged = new StagedFile(store, path, bytes.Length);
        try
        {
            store.Files.Write(file, bytes.Span, 0);
            return staged;
        }
        catch
        {
            staged.Dispose();
            throw;
        }
    }

    /// <summary>A header file that is written but not yet in place.</summary>
    private sealed class StagedFile(Store store, string path, int length) : IDisposable
    {
        private bool _isMoved;

        public string Path => path;

        public int Length => length;

        public int MoveTo(string place)
        {
            var folders = store.MoveInto(path, place);
            _isMoved = true;
            return folders;
        }

        public void Dispose()
        {
            if (!_isMoved)
            {
                store.DeleteDraftFile(path);
            }
        }
    }
}
