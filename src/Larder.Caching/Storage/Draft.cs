using System.Diagnostics.CodeAnalysis;
using System.Globalization;
using System.IO.Hashing;
using System.Numerics;
using Larder.Rules;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Microsoft.Net.Http.Headers;

namespace Larder.Storage;

/// <summary>
/// A body being written, invisible until <see cref="EntryWriter"/> commits it. Disposing of it without that stores nothing.
/// One caller at a time; everything but <see cref="TryReserve"/> may block.
/// </summary>
internal sealed class Draft : IDisposable
{
    /// <summary>Room for the header file and the rounding of the body to whole blocks.</summary>
    private const long Overhead = 8192;

    private const int MaxBlocksShift = 12, UnknownLengthShift = 20;

    private readonly Store _store;
    private readonly List<ulong> _blocks = [];
    private readonly int _shift;
    private readonly bool _isOpenEnded;
    private readonly EntryName? _url;
    private XxHash3? _hash;
    private string? _path;
    private ReadOnlyMemory<byte> _whole;
    private long _reserved, _expected, _admitted;
    private int? _claim;

    public Draft(Store store, long? expectedLength, EntryName? url)
    {
        _store = store;
        _url = url;
        _isOpenEnded = expectedLength is null;

        // Larger bodies get larger blocks, so that the header stays small.
        _shift = expectedLength is { } length
            ? Math.Clamp(BitOperations.Log2((ulong)Math.Max(length - 1, 1)) + 1 - MaxBlocksShift, Checksums.MinShift, Checksums.MaxShift)
            : UnknownLengthShift;
    }

    /// <summary>The file, once something has been written. Readers may hold it for longer than the draft lives.</summary>
    public SharedFile? File { get; private set; }

    public long Length { get; private set; }

    public bool IsDisposed { get; private set; }

    /// <summary>Reserves room for the length that it states or, if that much is not free, arranges to take it as the bytes arrive.</summary>
    public bool TryBegin(long length) => IsAdmitted(length) && (TryReserve(length) || TryExpect(length));

    /// <summary>Makes sure that the cache has room for a body of this many bytes.</summary>
    public bool TryReserve(long length)
    {
        var more = length + Overhead - _reserved;
        if (more <= 0)
        {
            return true;
        }

        if (IsOversized(length) || !IsAdmitted(length) || _store.Index?.TryReserve(more) == false)
        {
            return false;
        }

        return Take(more);
    }

    /// <summary>Likewise, but a body that is large for this cache waits for eviction: it can arrive faster than room is made.</summary>
    public async ValueTask<bool> ReserveAsync(long length)
    {
        if (TryReserve(length))
        {
            return true;
        }

        var mayWait = !IsOversized(length) && length <= _admitted && (_expected > 0 || IsLarge(length));
        if (!mayWait)
        {
            return false;
        }

        var more = length + Overhead - _reserved;
        return await _store.Index!.ReserveSoonAsync(more) && Take(more);
    }

    /// <summary>Gives up its room, to the entry that it has become.</summary>
    public long HandOver() => Interlocked.Exchange(ref _reserved, 0);

    /// <summary>Adds to the body. <paramref name="isLast"/> says that the commit follows at once.</summary>
    public void Append(ReadOnlySpan<byte> bytes, bool isLast)
    {
        if (bytes.IsEmpty)
        {
            return;
        }

        Write(bytes, Length, claim: !isLast);
        while (!bytes.IsEmpty)
        {
            var room = (1L << _shift) - (Length & ((1L << _shift) - 1));
            var part = bytes[..(int)Math.Min(room, bytes.Length)];
            bytes = bytes[part.Length..];
            Length += part.Length;
            if (_hash is null && isLast)
            {
                _blocks.Add(XxHash3.HashToUInt64(part));
                continue;
            }

            (_hash ??= new()).Append(part);
            if (part.Length == room)
            {
                EndBlock();
            }
        }
    }

    /// <summary>Ends the body. If these are its only bytes, the commit writes them, and the caller keeps them until then.</summary>
    public void Finish(ReadOnlyMemory<byte> bytes)
    {
        _whole = File is null ? bytes : default;
        Append(bytes.Span[_whole.Length..], isLast: true);
    }

    /// <summary>Writes what <see cref="Finish"/> left: straight to its <paramref name="place"/>, if that is given and free.</summary>
    public void WriteWhole(string? place)
    {
        if (!_whole.IsEmpty && place is not null && _store.Files.CreateNew(place) is { } file)
        {
            File = new(_store, file);
            _path = place;
        }

        Append(_whole.Span, isLast: true);
        _whole = default;
    }

    public bool IsAt([NotNullWhen(true)] string? place) => place is not null && _path == place;

    /// <summary>Removes it from its place, if it was written there and its commit did not follow.</summary>
    public void Withdraw(string? place)
    {
        if (IsAt(place))
        {
            _path = null;
            _store.DeleteDraftFile(place);
        }
    }

    /// <summary>Keeps bytes for a slow reader, at their place in the body, after it has become clear that it will not be stored.</summary>
    public void Spool(ReadOnlySpan<byte> bytes, long offset) => Write(bytes, offset, claim: true);

    /// <summary>The header with this body's identity, length and checksums.</summary>
    public EntryHeader Seal(EntryHeader header)
    {
        if (_blocks.Count < (Length + (1L << _shift) - 1) >> _shift)
        {
            EndBlock();
        }

        var fields = header.Response;
        if (!header.HeadOnly && header.Status != 204 && StoredFields.LengthOf(fields) != Length)
        {
            fields = fields.Clone();
            fields[HeaderNames.ContentLength] = Length.ToString(CultureInfo.InvariantCulture);
        }

        return header with
        {
            Response = fields,
            HasBody = File is not null,
            Body = File is null ? default : _store.Files.Stat(File.Handle).Id,
            Trailer = header.Trailer! with { Body = new(Length, _shift, [.. _blocks]) },
        };
    }

    /// <summary>Gives the body its place, and returns how many folders that took.</summary>
    public int MoveTo(string path)
    {
        var folders = _path == path ? 0 : _store.MoveInto(_path!, path);
        _path = null;
        return folders;
    }

    public void Dispose()
    {
        if (IsDisposed)
        {
            return;
        }

        IsDisposed = true;
        if (_path is not null)
        {
            _store.DeleteDraftFile(_path);
        }

        File?.Release();
        StopExpecting(_expected);
        _store.EndDraft(HandOver());
    }

    // One that states no length may never end, and must not push everything else out.
    private bool IsOversized(long length) => _isOpenEnded && length > _store.Index?.Capacity / 2;

    private bool IsLarge(long length) => length > _store.Index?.Capacity / 20;

    // Small bodies only ever displace each other, in the queue for newcomers. A large one would empty that queue and go on.
    private bool IsAdmitted(long length)
    {
        if (length <= _admitted)
        {
            return true;
        }

        if (_url is { } url && _store.Index is { } index && IsLarge(length))
        {
            // One of unknown length is judged again at each hundredth of the cache.
            length += _isOpenEnded ? index.Capacity / 100 : 0;
            if (!index.Admits(length + Overhead - _reserved, _claim ??= index.ClaimOf(url)))
            {
                return false;
            }
        }

        _admitted = length;
        return true;
    }

    private bool TryExpect(long length)
    {
        _expected = _store.Index?.TryExpect(length + Overhead) == true ? length + Overhead : 0;
        return _expected > 0;
    }

    private bool Take(long bytes)
    {
        // A fetch may have been broken off while it waited.
        if (IsDisposed)
        {
            _store.Index?.Release(bytes);
            return false;
        }

        _reserved += bytes;
        StopExpecting(Math.Min(bytes, _expected));
        return true;
    }

    private void StopExpecting(long bytes)
    {
        if (bytes > 0)
        {
            _expected -= bytes;
            _store.Index!.StopExpecting(bytes);
        }
    }

    private void EndBlock()
    {
        _blocks.Add(_hash!.GetCurrentHashAsUInt64());
        _hash.Reset();
    }

    private void Write(ReadOnlySpan<byte> bytes, long offset, bool claim)
    {
        if (File is null)
        {
            File = new(_store, _store.CreateDraftFile(out _path));
            if (claim)
            {
                _store.Files.Claim(File.Handle);
            }
        }

        _store.Files.Write(File.Handle, bytes, offset);
        File.Length = offset + bytes.Length;
    }
}
