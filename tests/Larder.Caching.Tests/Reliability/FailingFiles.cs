using Larder.Native;
using Larder.Storage.Files;
using Microsoft.Win32.SafeHandles;

namespace Larder.Caching.Tests.Reliability;

internal enum Ailment
{
    None,
    Full,
    ReadOnly,
    NoDescriptors,

    /// <summary>Files open, but cannot be read.</summary>
    BadSectors,

    /// <summary>Writes wait, as under fsfreeze.</summary>
    Frozen,

    /// <summary>Nothing is in memory, and whatever may wait does.</summary>
    Hung,

    /// <summary>A read that may not wait finds the end of the file at once, as on Linux 5.9.</summary>
    EmptyReads,

    /// <summary>Every read stops after a few hundred bytes.</summary>
    ShortReads,
}

/// <summary>The machine's file system, failing on demand as the kernel would. Unlike permissions, this also works for root.</summary>
internal sealed class FailingFiles : FileSystem
{
    private FileSystem _real = null!;
    private volatile Ailment _ailment;

    public Ailment Ailment { get => _ailment; set => _ailment = value; }

    /// <summary>Added to the device number of open files, and of the paths that it holds for.</summary>
    public Func<string?, ulong> DeviceShift { get; set; } = _ => 0;

    /// <summary>Told each path that is about to be opened, created, examined or removed.</summary>
    public Action<string>? Touching { get; set; }

    /// <summary>The process's limit of open files.</summary>
    public long Limit { get; set; } = 2048;

    public override long OpenFileLimit => Limit;

    public override bool HasIdentity => _real.HasIdentity;

    public override bool IsLocal => _real.IsLocal;

    public FileSystem Over(FileSystem real)
    {
        _real = real;
        return this;
    }

    public override bool TryOpen(string path, bool mayBlock, out SafeFileHandle? file)
    {
        file = null;
        return (mayBlock || Ailment != Ailment.Hung) && Unless(Ailment.NoDescriptors).TryOpen(Touch(path), mayBlock, out file);
    }

    public override SafeFileHandle? CreateNew(string path) => Unless(Ailment.ReadOnly, Ailment.NoDescriptors).CreateNew(Touch(path));

    public override int Read(SafeFileHandle file, Span<byte> buffer, long offset, bool mayBlock) => Ailment switch
    {
        Ailment.Hung when !mayBlock => WouldBlock,
        Ailment.EmptyReads when !mayBlock => 0,
        Ailment.ShortReads => _real.Read(file, buffer[..Math.Min(buffer.Length, 200)], offset, mayBlock),
        _ => Unless(Ailment.BadSectors).Read(file, buffer, offset, mayBlock),
    };

    public override int ReadAtOnce(string path, Span<byte> buffer) => Ailment is Ailment.NoDescriptors or Ailment.BadSectors or Ailment.Hung ? WouldBlock : _real.ReadAtOnce(Touch(path), buffer);

    public override void Write(SafeFileHandle file, ReadOnlySpan<byte> bytes, long offset)
    {
        // The write that fills a disk gets some of its bytes in.
        _real.Write(file, bytes[..(Ailment == Ailment.Full ? bytes.Length / 2 : 0)], offset);
        Unless(Ailment.Full, Ailment.ReadOnly).Write(file, bytes, offset);
    }

    public override FileStamp Stat(SafeFileHandle file) => Shift(_real.Stat(file), null);

    public override FileStamp? Stat(string path) => _real.Stat(Touch(path)) is { } stamp ? Shift(stamp, path) : null;

    public override bool Move(string from, string to) => Unless(Ailment.ReadOnly).Move(from, to);

    public override bool Delete(string path) => Unless(Ailment.ReadOnly).Delete(Touch(path));

    public override int CreateFolder(string path) => Unless(Ailment.Full, Ailment.ReadOnly).CreateFolder(path);

    public override bool DeleteFolder(string path) => Ailment != Ailment.ReadOnly && _real.DeleteFolder(path);

    public override void Claim(SafeFileHandle file) => _real.Claim(file);

    public override bool IsClaimed(string path) => _real.IsClaimed(path);

    public override void SyncFolder(string path) => _real.SyncFolder(path);

    private string Touch(string path)
    {
        Touching?.Invoke(path);
        return path;
    }

    private FileStamp Shift(FileStamp stamp, string? path) => stamp with { Id = stamp.Id with { Device = stamp.Id.Device + DeviceShift(path) } };

    private FileSystem Unless(params Ailment[] ailments)
    {
        var isWrite = ailments.Contains(Ailment.ReadOnly);
        var waited = System.Diagnostics.Stopwatch.StartNew();
        while ((Ailment == Ailment.Hung || (isWrite && Ailment == Ailment.Frozen)) && waited.Elapsed < Loopback.Patience)
        {
            Thread.Sleep(5);
        }

        return RealUnless(ailments);
    }

    private FileSystem RealUnless(Ailment[] ailments) => Ailment is var ailment && !ailments.Contains(ailment) ? _real : throw (ailment switch
    {
        Ailment.Full => new IOException("No space left on device", 28),
        Ailment.ReadOnly => new IOException("Read-only file system", 30),
        Ailment.NoDescriptors => new IOException("Too many open files", Libc.EMFILE),
        _ => new IOException("Input/output error", 5),
    });
}
