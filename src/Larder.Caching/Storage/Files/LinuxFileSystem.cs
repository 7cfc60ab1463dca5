using Larder.Native;
using Microsoft.Win32.SafeHandles;

namespace Larder.Storage.Files;

/// <summary>Files through Linux system calls, which can tell when an answer would need the disk.</summary>
internal sealed unsafe class LinuxFileSystem : FileSystem
{
    private const int OwnerFile = 0b110_000_000, OwnerFolder = 0b111_000_000;
    private const long Ext = 0xEF53, Xfs = 0x58465342, Btrfs = 0x9123683E, F2fs = 0xF2F52010, Tmpfs = 0x01021994, Overlay = 0x794C7630, Zfs = 0x2FC12FC1;

    /// <summary>How long after its last write a file may be in use, when no lock can say.</summary>
    private const long UnlockedLife = 3600 * FileStamp.Second;

    private readonly bool _inMemory;
    private readonly Action<string>? _lacking;

    // An access time is a write to the disk. Only a file's owner may skip it.
    private int _readFlags = Libc.CloseOnExec | Libc.NonBlocking | Libc.NoFollow | Libc.NoAccessTime;
    private bool _opensCached;
    private bool _readsCached;
    private bool _linksNameless;
    private bool _locks = true;

    public LinuxFileSystem(string folder, Action<string>? lacking = null)
    {
        _lacking = lacking;
        var existing = folder;
        var type = Libc.FileSystemType(existing);
        while (type == 0 && Path.GetDirectoryName(existing) is { Length: > 0 } parent)
        {
            existing = parent;
            type = Libc.FileSystemType(existing);
        }

        // On a network or FUSE file system, even opening a file whose name is cached waits for the server.
        IsLocal = _opensCached = _readsCached = _linksNameless = type is Ext or Xfs or Btrfs or F2fs or Tmpfs or Overlay or Zfs;
        _inMemory = type == Tmpfs;
        if (!IsLocal)
        {
            lacking?.Invoke($"its file system (type 0x{type:X}) is not known to be local, so every read takes a disk thread and sendfile is off");
        }
    }

    public override bool HasIdentity => true;

    public override bool IsLocal { get; }

    public override bool ReadsAtOnce => _readsCached;

    public override long OpenFileLimit => Libc.OpenFileLimit();

    public override bool TryOpen(string path, bool mayBlock, out SafeFileHandle? file)
    {
        file = null;
        while (mayBlock || _opensCached)
        {
            var flags = _readFlags;
            var descriptor = mayBlock ? Libc.Open(path, flags, 0) : Libc.OpenCached(path, flags);
            if (descriptor >= 0)
            {
                file = new(descriptor, ownsHandle: true);
                return true;
            }

            switch (Libc.Error)
            {
                case Libc.ENOENT or Libc.ENOTDIR:
                    return true;
                case Libc.EINTR:
                    break;
                case Libc.EPERM when (flags & Libc.NoAccessTime) != 0:
                    _readFlags = flags & ~Libc.NoAccessTime;
                    break;
                case Libc.ENOSYS or Libc.EINVAL or Libc.EPERM when !mayBlock:
                    GiveUp(ref _opensCached, "openat2 with RESOLVE_CACHED", "lookups take a disk thread. It needs Linux 5.12, and systemd forbids it under RestrictSUIDSGID or DynamicUser");
                    break;
                default:
                    return mayBlock ? throw Libc.Failure($"open {path}") : false;
            }
        }

        return false;
    }

    public override SafeFileHandle? CreateNew(string path)
    {
        var descriptor = Libc.Open(path, Libc.ReadWrite | Libc.Create | Libc.Exclusive | Libc.CloseOnExec, OwnerFile);
        return descriptor >= 0 ? new(descriptor, ownsHandle: true)
            : Libc.Error is Libc.EEXIST or Libc.ENOENT or Libc.EINTR ? null
            : throw Libc.Failure($"create a file in {Path.GetDirectoryName(path)}");
    }

    public override bool TryCreateWhole(string path, ReadOnlySpan<byte> bytes)
    {
        if (!_linksNameless)
        {
            return false;
        }

        var descriptor = Libc.Open(Path.GetDirectoryName(path)!, Libc.ReadWrite | Libc.Nameless | Libc.CloseOnExec, OwnerFile);
        if (descriptor < 0)
        {
            _linksNameless &= Libc.Error is not (Libc.EOPNOTSUPP or Libc.EISDIR);
            return false;
        }

        // Before Linux 6.10, only root may link a descriptor without going through /proc.
        using var file = new SafeFileHandle(descriptor, ownsHandle: true);
        return Libc.Write(file, bytes, bytes.Length, 0) == bytes.Length &&
            (Libc.Link(descriptor, "", Libc.CurrentFolder, path, Libc.EmptyPath) == 0 ||
            Libc.Link(Libc.CurrentFolder, $"/proc/self/fd/{descriptor}", Libc.CurrentFolder, path, Libc.SymlinkFollow) == 0);
    }

    public override int Read(SafeFileHandle file, Span<byte> buffer, long offset, bool mayBlock)
    {
        mayBlock |= _inMemory;
        fixed (byte* start = buffer)
        {
            var vector = stackalloc nint[] { (nint)start, buffer.Length };
            while (mayBlock || _readsCached)
            {
                var count = Libc.Read(file, vector, 1, offset, mayBlock ? 0 : Libc.ReadNoWait);
                if (count >= 0)
                {
                    return (int)count;
                }

                if (!mayBlock)
                {
                    if (Libc.Error is Libc.EOPNOTSUPP or Libc.ENOSYS or Libc.EINVAL or Libc.EPERM)
                    {
                        GiveUp(ref _readsCached, "preadv2 with RWF_NOWAIT", "reads take a disk thread");
                    }

                    break;
                }

                if (Libc.Error != Libc.EINTR)
                {
                    throw Libc.Failure("read a cache file");
                }
            }
        }

        return WouldBlock;
    }

    // Without a SafeHandle, whose finalizer and reference counts cost as much as one of the three calls.
    public override int ReadAtOnce(string path, Span<byte> buffer)
    {
        var descriptor = _opensCached && _readsCached ? Libc.OpenCached(path, _readFlags) : -1;
        if (descriptor < 0)
        {
            return WouldBlock;
        }

        fixed (byte* start = buffer)
        {
            var vector = stackalloc nint[] { (nint)start, buffer.Length };
            var count = Libc.Read(descriptor, vector, 1, 0, _inMemory ? 0 : Libc.ReadNoWait);
            _ = Libc.Close(descriptor);
            return count < 0 ? WouldBlock : (int)count;
        }
    }

    public override void Write(SafeFileHandle file, ReadOnlySpan<byte> bytes, long offset)
    {
        while (!bytes.IsEmpty)
        {
            var count = (int)Libc.Write(file, bytes, bytes.Length, offset);
            if (count < 0 && Libc.Error != Libc.EINTR)
            {
                throw Libc.Failure("write a cache file");
            }

            bytes = bytes[Math.Max(count, 0)..];
            offset += Math.Max(count, 0);
        }
    }

    public override FileStamp Stat(SafeFileHandle file)
    {
        byte empty = 0;
        return Libc.Stat(file, &empty, Libc.EmptyPath, Libc.BasicStats, out var facts) == 0 ? facts.ToStamp() : throw Libc.Failure("examine a cache file");
    }

    public override FileStamp? Stat(string path) =>
        Libc.Stat(Libc.CurrentFolder, path, Libc.SymlinkNoFollow, Libc.BasicStats, out var facts) == 0 ? facts.ToStamp()
        : IsMissing ? null : throw Libc.Failure($"examine {path}");

    // A stat by name cannot refuse to wait, but is one call in place of three.
    public override FileStamp? StatAtOnce(string path, bool wasUsedLately) => wasUsedLately && _opensCached ? Stat(path) : base.StatAtOnce(path, wasUsedLately);

    public override bool Move(string from, string to) => Libc.Rename(from, to) == 0 || (Libc.Error == Libc.ENOENT ? false : throw Libc.Failure($"write {to}"));

    public override bool Delete(string path) => Libc.Unlink(path) == 0 || (IsMissing ? false : throw Libc.Failure($"remove {path}"));

    public override int CreateFolder(string path)
    {
        var created = 0;
        for (var attempt = 0; Libc.MakeFolder(path, OwnerFolder) != 0; attempt++)
        {
            if (Libc.Error == Libc.EEXIST)
            {
                return created;
            }

            // A cleaner may remove the empty parent between the two calls.
            created += Libc.Error == Libc.ENOENT && attempt < 5 && Path.GetDirectoryName(path) is { Length: > 0 } parent
                ? CreateFolder(parent)
                : throw Libc.Failure($"create the folder {path}");
        }

        return created + 1;
    }

    public override bool DeleteFolder(string path) => Libc.RemoveFolder(path) == 0;

    // Shared, because .NET programs take that lock on every file that they open, and must still be able to read this one.
    public override void Claim(SafeFileHandle file)
    {
        if (Libc.Lock(file, Libc.LockShared | Libc.LockNoWait) != 0)
        {
            GiveUpLocks();
        }
    }

    public override bool IsClaimed(string path)
    {
        // NFS gives an exclusive lock only to a descriptor that can write.
        var descriptor = Libc.Open(path, Libc.ReadWrite | Libc.CloseOnExec | Libc.NonBlocking | Libc.NoFollow, 0);
        var file = descriptor >= 0 ? new SafeFileHandle(descriptor, ownsHandle: true) : null;
        _ = file is not null || TryOpen(path, mayBlock: true, out file);
        using (file)
        {
            if (file is null)
            {
                return false;
            }

            if (Libc.Lock(file, Libc.LockExclusive | Libc.LockNoWait) != 0)
            {
                if (Libc.Error == Libc.EAGAIN)
                {
                    return true;
                }

                GiveUpLocks();
            }

            return !_locks && FileStamp.Nanoseconds(DateTime.UtcNow) - Stat(file).Modified < UnlockedLife;
        }
    }

    public override void SyncFolder(string path)
    {
        using var folder = new SafeFileHandle(Libc.Open(path, Libc.CloseOnExec, 0), ownsHandle: true);
        if (folder.IsInvalid && IsMissing && Path.GetDirectoryName(path) is { Length: > 0 } parent)
        {
            SyncFolder(parent);
        }
        else if (folder.IsInvalid || (Libc.Sync(folder) != 0 && Libc.Error != Libc.EINVAL))
        {
            throw Libc.Failure($"sync {path}");
        }
    }

    private static bool IsMissing => Libc.Error is Libc.ENOENT or Libc.ENOTDIR;

    private void GiveUpLocks() => GiveUp(ref _locks, "flock", "abandoned drafts are swept only after an hour");

    /// <summary>Stops relying on a call that has just failed.</summary>
    private void GiveUp(ref bool works, string call, string cost)
    {
        var failure = Libc.Failure($"use {call}");
        if (Interlocked.Exchange(ref works, false))
        {
            _lacking?.Invoke($"it {failure.Message}, so {cost}");
        }
    }
}
