using System.IO.Hashing;
using Larder.Native;
using Larder.Rules;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Microsoft.Win32.SafeHandles;

namespace Larder.Storage;

// Reading an entry from its header and its body.
internal sealed partial class EntryFinder
{
    private static bool HasChecksum(ReadOnlySpan<byte> body, EntryHeader header) =>
        header.Trailer?.Body.Blocks is not [var checksum] || XxHash3.HashToUInt64(body) == checksum;

    private Found? Load(in Search search, EntryName name)
    {
        if (!search.MayBlock && store.Memory.Headers.Find(name) is { } copy)
        {
            if (LoadCopy(search, copy) is { } entry)
            {
                return new(entry);
            }

            store.Memory.Headers.Forget(copy);
        }

        if (!store.Files.TryOpen(store.Layout.HeaderOf(name), search.MayBlock, out var headerFile))
        {
            return null;
        }

        using (headerFile)
        {
            var file = headerFile is null ? default : ReadHeader(search, name, headerFile);
            return file switch
            {
                { Kind: HeaderKind.WouldBlock } => null,
                { Kind: HeaderKind.Damaged } => Damaged(search, name, file),
                { Index: { } index } when !name.IsVariant => new(null, Reason.OtherVariant, index.Names),
                { Entry: { } header } => Answers(search, name, header, out var varyNames, out var miss)
                    ? LoadEntry(search, name, file, varyNames, headerFile!)
                    : new(null, miss),
                _ => new(null),
            };
        }
    }

    /// <summary>If a header has to come from the disk, its body mostly has to as well, and the two are asked for together.</summary>
    private HeaderFile ReadHeader(in Search search, EntryName name, SafeFileHandle headerFile)
    {
        var known = search.Known?.Entry.Source ?? default;
        if (!store.Files.ReadsAtOnce)
        {
            return HeaderFile.Read(store.Files, headerFile, search.MayBlock, known);
        }

        var file = HeaderFile.Read(store.Files, headerFile, mayBlock: false, known);
        if (file.Kind != HeaderKind.WouldBlock)
        {
            return file;
        }

        store.Files.TryOpen(store.Layout.DataOf(name), search.MayBlock, out var data);
        using (data)
        {
            // A read that may not wait still sets the disk going.
            _ = data is null ? 0 : store.Files.Read(data, stackalloc byte[1], 0, mayBlock: false);
        }

        return search.MayBlock ? HeaderFile.Read(store.Files, headerFile, mayBlock: true, known) : file;
    }

    private Found? LoadEntry(in Search search, EntryName name, in HeaderFile file, string[] varyNames, SafeFileHandle headerFile)
    {
        var header = file.Entry!;
        SafeFileHandle? data = null;
        if (header.HasBody && !store.Files.TryOpen(store.Layout.DataOf(name), search.MayBlock, out data))
        {
            return null;
        }

        try
        {
            var stamp = data is null ? default : store.Files.Stat(data);
            if (header.HasBody && (data is null || !Belongs(header, stamp, headerFile)))
            {
                return null;
            }

            if (search.Known is { } kept && IsUnchanged(kept.Entry, header, stamp) && kept.Entry.TryShare())
            {
                kept.CheckedAt = search.Now;
                return new(kept.Entry);
            }

            if (!header.HeadOnly && (header.Trailer?.Body.Length ?? StatedLength(header) ?? stamp.Length) != stamp.Length)
            {
                return Damaged(search, name, file);
            }

            var entry = new Entry(name, file, varyNames);
            var keep = (stamp.Length <= Entry.SmallBody || stamp.IsSettled) && store.Memory.Admits(entry, stamp.Length);
            if (stamp.Length > Entry.SmallBody)
            {
                entry.SetBody(new(store, data!, stamp, header.Trailer?.Body));
                data = null;
            }
            else if (data is not null)
            {
                var state = ReadSmallBody(entry, data, stamp, keep, search.MayBlock);
                if (state != BodyState.Sound)
                {
                    entry.Dispose();
                    return state == BodyState.Damaged ? Damaged(search, name, file) : null;
                }
            }

            if (keep)
            {
                store.Memory.Add(entry, search.Request, search.Version, search.Now);
            }
            else if (!search.MayBlock && !entry.Bytes.IsEmpty && header.Trailer is not null)
            {
                store.Memory.AddHeader(entry, headerFile, store.Files);
            }

            return new(entry);
        }
        finally
        {
            data?.Dispose();
        }
    }

    private static bool IsUnchanged(Entry known, EntryHeader header, in FileStamp body) =>
        ReferenceEquals(known.Header, header) && known.BodyStamp with { Allocated = body.Allocated } == body;

    private static long? StatedLength(EntryHeader header) => header.Status == 204 ? 0 : StoredFields.LengthOf(header.Response);

    /// <summary>Whether an open body is the one that the header was written for.</summary>
    private bool Belongs(EntryHeader header, in FileStamp body, SafeFileHandle headerFile)
    {
        if (!body.IsFile || (store.Files.HasIdentity ? !body.Id.IsSameInFolder(header.Body) : header.Trailer is null))
        {
            return false;
        }

        if (header.Trailer is not null && body.Length <= Entry.SmallBody)
        {
            return true; // Its checksum is about to say.
        }

        // Inode numbers are reused at once. The header must still be current, and without checksums, no older than the body.
        var stamp = store.Files.Stat(headerFile);
        return stamp.IsLinked && (header.Trailer is not null || body.Modified <= stamp.Modified);
    }

    private BodyState ReadSmallBody(Entry entry, SafeFileHandle data, in FileStamp stamp, bool keep, bool mayBlock)
    {
        var bytes = entry.AllocateBody(stamp, keep);
        var count = store.Files.ReadFully(data, bytes, 0, mayBlock);
        return count == FileSystem.WouldBlock ? BodyState.WouldBlock
            : count == bytes.Length && HasChecksum(bytes, entry.Header) ? BodyState.Sound
            : BodyState.Damaged;
    }

    private Found? Damaged(in Search search, EntryName name, in HeaderFile file)
    {
        if (!search.IsFinal)
        {
            return null;
        }

        store.Remover.RemoveDamaged(name, file.Signature);
        return new(null, Reason.Damaged);
    }
}
