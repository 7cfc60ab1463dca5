using System.Runtime.InteropServices;

namespace Larder.Native;

/// <summary>The Linux system calls that .NET does not offer, or offers only with an advisory lock and exceptions for missing files.</summary>
internal static unsafe partial class Libc
{
    public const int EPERM = 1, ENOENT = 2, EINTR = 4, EAGAIN = 11, EEXIST = 17, ENOTDIR = 20, EISDIR = 21, EINVAL = 22, ENFILE = 23, EMFILE = 24, ENOSYS = 38, EOPNOTSUPP = 95;
    public const int ReadWrite = 2, Create = 0x40, Exclusive = 0x80, NonBlocking = 0x800, NoAccessTime = 0x40000, CloseOnExec = 0x80000;
    public const int CurrentFolder = -100, SymlinkNoFollow = 0x100, SymlinkFollow = 0x400, EmptyPath = 0x1000, BasicStats = 0x7FF;
    public const int LockShared = 1, LockExclusive = 2, LockNoWait = 4;
    public const int ReadNoWait = 8;

    private const string Library = "libc";
    private const int OpenAt2Number = 437, ResolveCached = 0x20, OpenFilesResource = 7, UsualPolicy = 0, BatchPolicy = 3;

    /// <summary>Whether the constants and structures here are this machine's.</summary>
    public static bool IsSupported { get; } = OperatingSystem.IsLinux() &&
        RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64 &&
        NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "statx", out _);

    public static int NoFollow { get; } = RuntimeInformation.ProcessArchitecture == Architecture.Arm64 ? 0x8000 : 0x20000;

    /// <summary>O_TMPFILE, which includes O_DIRECTORY.</summary>
    public static int Nameless { get; } = 0x400000 | (RuntimeInformation.ProcessArchitecture == Architecture.Arm64 ? 0x4000 : 0x10000);

    public static int Error => Marshal.GetLastPInvokeError();

    /// <summary>The last error as an exception, with its number in <see cref="Exception.HResult"/>.</summary>
    public static IOException Failure(string action)
    {
        var error = Error;
        return new($"cannot {action}: {Marshal.GetPInvokeErrorMessage(error)}", error);
    }

    /// <summary>Opens a file only if its path resolves without reading the disk; otherwise fails with EAGAIN.</summary>
    public static int OpenCached(string path, int flags)
    {
        var how = stackalloc ulong[] { (ulong)flags, 0, ResolveCached };
        return (int)OpenAt2(OpenAt2Number, CurrentFolder, path, how, 3 * sizeof(ulong));
    }

    public static long OpenFileLimit()
    {
        var limits = stackalloc long[2];
        return GetLimit(OpenFilesResource, limits) == 0 && limits[0] > 0 ? limits[0] : long.MaxValue;
    }

    /// <summary>Makes the calling thread wait for a turn when it is woken, where it would interrupt another. Its share of time stays the same.</summary>
    /// <remarks>A policy that the process was started under, as by systemd's CPUSchedulingPolicy, is left alone.</remarks>
    public static void PreemptNobody()
    {
        if (GetScheduler(0) == UsualPolicy)
        {
            _ = SetScheduler(0, BatchPolicy, priority: 0);
        }
    }

    /// <summary>The magic number of the file system that holds a path; 0 if unknown.</summary>
    public static long FileSystemType(string path)
    {
        var facts = stackalloc long[32];
        return StatFs(path, facts) == 0 ? facts[0] : 0;
    }

    [LibraryImport(Library, EntryPoint = "open", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Open(string path, int flags, int mode);

    [LibraryImport(Library, EntryPoint = "statx", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Stat(int folder, string path, int flags, int mask, out Statx facts);

    [LibraryImport(Library, EntryPoint = "statx", SetLastError = true)]
    public static partial int Stat(SafeHandle file, byte* emptyPath, int flags, int mask, out Statx facts);

    [LibraryImport(Library, EntryPoint = "preadv2", SetLastError = true)]
    public static partial nint Read(SafeHandle file, nint* vector, int count, long offset, int flags);

    [LibraryImport(Library, EntryPoint = "preadv2")]
    public static partial nint Read(int descriptor, nint* vector, int count, long offset, int flags);

    [LibraryImport(Library, EntryPoint = "close")]
    public static partial int Close(int descriptor);

    [LibraryImport(Library, EntryPoint = "pwrite", SetLastError = true)]
    public static partial nint Write(SafeHandle file, ReadOnlySpan<byte> bytes, nint count, long offset);

    [LibraryImport(Library, EntryPoint = "rename", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Rename(string from, string to);

    [LibraryImport(Library, EntryPoint = "linkat", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Link(int fromFolder, string from, int toFolder, string to, int flags);

    [LibraryImport(Library, EntryPoint = "unlink", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Unlink(string path);

    [LibraryImport(Library, EntryPoint = "mkdir", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int MakeFolder(string path, int mode);

    [LibraryImport(Library, EntryPoint = "rmdir", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int RemoveFolder(string path);

    [LibraryImport(Library, EntryPoint = "flock", SetLastError = true)]
    public static partial int Lock(SafeHandle file, int operation);

    [LibraryImport(Library, EntryPoint = "fsync", SetLastError = true)]
    public static partial int Sync(SafeHandle file);

    [LibraryImport(Library, EntryPoint = "send", SetLastError = true)]
    public static partial nint Send(SafeHandle socket, ReadOnlySpan<byte> bytes, nint count, int flags);

    [LibraryImport(Library, EntryPoint = "recv", SetLastError = true)]
    public static partial nint Receive(SafeHandle socket, Span<byte> bytes, nint count, int flags);

    [LibraryImport(Library, EntryPoint = "sendfile", SetLastError = true)]
    public static partial nint SendFile(SafeHandle socket, SafeHandle file, ref long offset, nint count);

    [LibraryImport(Library, EntryPoint = "syscall", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial nint OpenAt2(nint number, nint folder, string path, ulong* how, nint size);

    [LibraryImport(Library, EntryPoint = "sched_getscheduler")]
    private static partial int GetScheduler(int thread);

    [LibraryImport(Library, EntryPoint = "sched_setscheduler")]
    private static partial int SetScheduler(int thread, int policy, in int priority);

    [LibraryImport(Library, EntryPoint = "getrlimit")]
    private static partial int GetLimit(int resource, long* limits);

    [LibraryImport(Library, EntryPoint = "statfs", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int StatFs(string path, long* facts);

    [StructLayout(LayoutKind.Explicit, Size = 256)]
    internal readonly struct Statx
    {
        [FieldOffset(16)] private readonly uint _links;
        [FieldOffset(20)] private readonly uint _owner;
        [FieldOffset(28)] private readonly ushort _mode;
        [FieldOffset(32)] private readonly ulong _inode;
        [FieldOffset(40)] private readonly long _size;
        [FieldOffset(48)] private readonly long _sectors;
        [FieldOffset(96)] private readonly long _changedSeconds;
        [FieldOffset(104)] private readonly uint _changedNanoseconds;
        [FieldOffset(112)] private readonly long _modifiedSeconds;
        [FieldOffset(120)] private readonly uint _modifiedNanoseconds;
        [FieldOffset(136)] private readonly uint _major;
        [FieldOffset(140)] private readonly uint _minor;

        public uint Owner => _owner;

        /// <summary>The number that stat(2) reports as st_dev, which is what Apache stores.</summary>
        private ulong Device =>
            ((_major & 0xFFFFF000UL) << 32) | ((_major & 0xFFFUL) << 8) | ((_minor & 0xFFFFFF00UL) << 12) | (_minor & 0xFFUL);

        public FileStamp ToStamp() => new(
            new(_inode, Device), _size, _sectors * 512,
            (_modifiedSeconds * FileStamp.Second) + _modifiedNanoseconds, (_changedSeconds * FileStamp.Second) + _changedNanoseconds,
            IsLinked: _links > 0, IsFile: (_mode & 0xF000) == 0x8000);
    }
}
