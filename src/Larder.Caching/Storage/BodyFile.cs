using System.Buffers;
using System.IO.Hashing;
using Larder.Native;
using Larder.Rules;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Microsoft.Win32.SafeHandles;

namespace Larder.Storage;

internal enum BodyState
{
    Sound,
    Damaged,

    /// <summary>The file has been touched since it was opened, so what was verified no longer counts.</summary>
    Touched,
    WouldBlock,

    /// <summary>The disk does not answer.</summary>
    Stalled,
}

/// <summary>An open body, which remembers the blocks that have matched their checksums for as long as the file is untouched.</summary>
internal sealed class BodyFile : SharedFile
{
    /// <summary>The most that is hashed on a thread that other connections share.</summary>
    private const int InlineShift = 20;
    private const int ReadSize = 128 * 1024;

    /// <summary>How long pages that were in memory are taken to stay there, in milliseconds.</summary>
    private const int WarmFor = 1000;

    private readonly Checksums? _checksums;
    private readonly bool[] _verified;
    private long _warmUntil;

    public BodyFile(Store store, SafeFileHandle handle, in FileStamp stamp, Checksums? checksums)
        : base(store, handle)
    {
        Stamp = stamp;
        Length = stamp.Length;
        _checksums = checksums;
        _verified = new bool[checksums?.Blocks.Length ?? 0];
    }

    public FileStamp Stamp { get; }

    /// <summary>Makes sure, before a response begins, that the file is as it was when opened and that its first piece is sound.</summary>
    /// <remarks>This is the last moment at which a request can turn to the origin, so only this gives up on the disk.</remarks>
    public ValueTask<BodyState> BeginAsync(ByteRange piece)
    {
        var state = CheckAtOnce(piece, Comparison.Everything);
        return state == BodyState.WouldBlock ? new(BeginOnDiskThreadAsync(piece)) : new(state);
    }

    /// <summary>Whether <see cref="BeginAsync"/> would find the whole of it sound, without waiting.</summary>
    public bool IsReadyAtOnce() => CheckAtOnce(new(0, Length), Comparison.Everything) == BodyState.Sound;

    /// <summary>Makes sure that a piece is sound and in memory, so that sending it will not wait for the disk.</summary>
    public ValueTask<BodyState> PrepareAsync(ByteRange piece) => CheckAsync(piece, Comparison.None);

    /// <summary>Makes sure that a piece is sound, for a caller that goes on to read it.</summary>
    public ValueTask<BodyState> VerifyAsync(ByteRange piece) =>
        _checksums is not { BlockShift: var shift } || !_verified.AsSpan((int)(piece.Start >> shift)..(int)(((piece.End - 1) >> shift) + 1)).Contains(false)
            ? new(BodyState.Sound)
            : PrepareAsync(piece);

    /// <summary>Makes sure, before the last bytes of a response go out, that nothing has written to the file meanwhile.</summary>
    public ValueTask<BodyState> EndAsync(ByteRange piece) => CheckAsync(piece, Comparison.Content);

    /// <summary>Checks every block, waiting for the disk.</summary>
    public bool IsSound() => Check(new(0, Length), Comparison.None, mayBlock: true) == BodyState.Sound;

    private ValueTask<BodyState> CheckAsync(ByteRange piece, Comparison comparison)
    {
        var state = CheckAtOnce(piece, comparison);
        return state == BodyState.WouldBlock ? new(CheckOnDiskThreadAsync(piece, comparison)) : new(state);
    }

    private BodyState CheckAtOnce(ByteRange piece, Comparison comparison) => Store.Files.IsLocal ? Check(piece, comparison, mayBlock: false) : BodyState.WouldBlock;

    private Task<BodyState> BeginOnDiskThreadAsync(ByteRange piece) => Store.Disk.Reads.TryRunAsync(() => CheckIfOpen(piece), BodyState.Stalled);

    // A request that has given up no longer keeps the file open.
    private BodyState CheckIfOpen(ByteRange piece)
    {
        if (!TryHold())
        {
            return BodyState.Stalled;
        }

        try
        {
            return Check(piece, Comparison.Everything, mayBlock: true);
        }
        finally
        {
            Release();
        }
    }

    private Task<BodyState> CheckOnDiskThreadAsync(ByteRange piece, Comparison comparison) =>
        Store.Disk.Reads.RunAsync(() => Check(piece, comparison, mayBlock: true));

    private BodyState Check(ByteRange piece, Comparison comparison, bool mayBlock)
    {
        if (comparison != Comparison.None && IsTouched(comparison))
        {
            // A response that has begun is lost. The entry goes with it, or the next one could break off too.
            return comparison == Comparison.Content ? BodyState.Damaged : BodyState.Touched;
        }

        var read = false;
        if (_checksums is { BlockShift: var shift } && piece.Length > 0)
        {
            for (var block = piece.Start >> shift; block <= (piece.End - 1) >> shift; block++)
            {
                if (_verified[block])
                {
                    continue;
                }

                var state = mayBlock || shift <= InlineShift ? Verify(block, _checksums, mayBlock) : BodyState.WouldBlock;
                if (state != BodyState.Sound)
                {
                    return state;
                }

                _verified[block] = read = true;
            }
        }

        return read || piece.Length == 0 ? BodyState.Sound : Warm(piece, mayBlock);
    }

    // Losing its name changes a file's change time, but a request that has begun may finish with it.
    private bool IsTouched(Comparison comparison)
    {
        try
        {
            var now = Store.Files.Stat(Handle);
            return now.Length != Stamp.Length || now.Modified != Stamp.Modified ||
                (comparison == Comparison.Everything && now.IsLinked && now.Changed != Stamp.Changed);
        }
        catch (Exception error) when (FileSystem.IsFailure(error))
        {
            Store.ReportReadFailure(error);
            return true;
        }
    }

    private BodyState Verify(long block, Checksums checksums, bool mayBlock)
    {
        var hash = new XxHash3();
        var state = ReadThrough(new(block << checksums.BlockShift, Math.Min((block + 1) << checksums.BlockShift, Length)), hash, mayBlock);
        return state == BodyState.Sound && hash.GetCurrentHashAsUInt64() != checksums.Blocks[block] ? BodyState.Damaged : state;
    }

    // sendfile has no way to refuse to wait. If the last byte of a piece is in memory, the rest nearly always is.
    private BodyState Warm(ByteRange piece, bool mayBlock)
    {
        var now = Environment.TickCount64;
        if (now < _warmUntil)
        {
            return BodyState.Sound;
        }

        var state = mayBlock ? ReadThrough(piece, null, mayBlock) : StateOf(Read(stackalloc byte[1], piece.End - 1, mayBlock), 1);
        _warmUntil = state == BodyState.Sound && piece.Length == Length && Store.Files.IsLocal ? now + WarmFor : 0;
        return state;
    }

    private BodyState ReadThrough(ByteRange range, XxHash3? hash, bool mayBlock)
    {
        var buffer = ArrayPool<byte>.Shared.Rent(ReadSize);
        var state = BodyState.Sound;
        for (var at = range.Start; at < range.End && state == BodyState.Sound; at += ReadSize)
        {
            var part = buffer.AsSpan(0, (int)Math.Min(ReadSize, range.End - at));
            state = StateOf(Read(part, at, mayBlock), part.Length);
            hash?.Append(part);
            DiskJob.NoteProgress();
        }

        ArrayPool<byte>.Shared.Return(buffer);
        return state;
    }

    private static BodyState StateOf(int count, int wanted) =>
        count == wanted ? BodyState.Sound : count == FileSystem.WouldBlock ? BodyState.WouldBlock : BodyState.Damaged;

    private enum Comparison
    {
        None,
        Content,
        Everything,
    }
}
