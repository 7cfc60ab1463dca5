using System.Globalization;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace Larder.Native;

/// <summary>What has happened to a watched file, in inotify's own bits.</summary>
[Flags]
internal enum FileEvents
{
    Written = 0x2,

    /// <summary>Its times or permissions have changed, or it has lost a name.</summary>
    Relabelled = 0x4,
    ChildMovedAway = 0x40,
    Deleted = 0x400,
    Moved = 0x800,

    /// <summary>The kernel's queue was full, and events have been lost.</summary>
    Overflow = 0x4000,
    OfFolder = 0x4000_0000,
}

/// <summary>A queue of the kernel's for changes to files, which is read without waiting. .NET's watcher takes only folders, and a thread for each.</summary>
internal sealed partial class Inotify : SafeHandleMinusOneIsInvalid
{
    /// <summary>An event is its watch, its bits, a cookie and the length of the name that follows.</summary>
    private const int EventSize = 16, BitsAt = 4, NameLengthAt = 12;

    private Inotify(int descriptor)
        : base(ownsHandle: true) => handle = descriptor;

    /// <summary>Null if the user has too many, or the system has none.</summary>
    public static Inotify? TryOpen() => Open(Libc.NonBlocking | Libc.CloseOnExec) is >= 0 and var descriptor ? new(descriptor) : null;

    /// <summary>How many watches all programs of this user may have together; 0 if that is not known.</summary>
    public static int ReadUserLimit()
    {
        try
        {
            return int.TryParse(File.ReadAllText("/proc/sys/fs/inotify/max_user_watches"), CultureInfo.InvariantCulture, out var limit) ? limit : 0;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return 0;
        }
    }

    /// <summary>The number of a file's watch, which is the same for as long as that lasts; null on failure.</summary>
    public int? TryWatch(string path, FileEvents wanted) => Watch(this, path, wanted) is >= 0 and var watch ? watch : null;

    public void Unwatch(int watch) => _ = Unwatch(this, watch);

    /// <summary>Empties the queue.</summary>
    public List<(int Watch, FileEvents Events)> TakeEvents()
    {
        var events = new List<(int, FileEvents)>();
        Span<byte> buffer = stackalloc byte[4096];
        while ((int)Read(this, buffer, buffer.Length) is > 0 and var count)
        {
            for (var rest = buffer[..count]; !rest.IsEmpty; rest = rest[(EventSize + MemoryMarshal.Read<int>(rest[NameLengthAt..]))..])
            {
                events.Add((MemoryMarshal.Read<int>(rest), MemoryMarshal.Read<FileEvents>(rest[BitsAt..])));
            }
        }

        return events;
    }

    protected override bool ReleaseHandle() => Libc.Close((int)handle) == 0;

    [LibraryImport("libc", EntryPoint = "inotify_init1")]
    private static partial int Open(int flags);

    [LibraryImport("libc", EntryPoint = "inotify_add_watch", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Watch(SafeHandle queue, string path, FileEvents wanted);

    [LibraryImport("libc", EntryPoint = "inotify_rm_watch")]
    private static partial int Unwatch(SafeHandle queue, int watch);

    [LibraryImport("libc", EntryPoint = "read")]
    private static partial nint Read(SafeHandle queue, Span<byte> buffer, nint count);
}
