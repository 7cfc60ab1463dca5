using System.Runtime.InteropServices;
using Larder.Native;
using Microsoft.Win32.SafeHandles;

namespace Larder.Server.Transport;

/// <summary>What epoll says of a socket, in its own bits.</summary>
[Flags]
internal enum SocketEvents
{
    Readable = 0x1,
    Writable = 0x4,

    /// <summary>It has been reset, or is shut both ways.</summary>
    Failed = 0x8 | 0x10,

    /// <summary>The peer sends no more. It may still be reading.</summary>
    PeerHasFinished = 0x2000,
    Ended = Failed | PeerHasFinished,
}

/// <summary>An epoll instance that lasts as long as the process, and its latest events. One thread at a time takes those.</summary>
internal sealed unsafe partial class Epoll
{
    private const int Batch = 256;
    private const int Add = 1, Delete = 2, Modify = 3;
    private const int EdgeTriggered = 1 << 31, OneShot = 1 << 30;
    private const int EveryChange = (int)(SocketEvents.Readable | SocketEvents.Writable | SocketEvents.PeerHasFinished) | EdgeTriggered;
    private const int FirstEvent = (int)SocketEvents.Readable | OneShot;

    /// <summary>An event is a 32-bit mask and 64 bits of the caller's, packed on x86-64 and aligned elsewhere.</summary>
    private static readonly int DataOffset = RuntimeInformation.ProcessArchitecture == Architecture.X64 ? 4 : 8;
    private static readonly int EventSize = DataOffset + sizeof(long);

    private readonly int _descriptor = Create(Libc.CloseOnExec) is >= 0 and var descriptor ? descriptor : throw Libc.Failure("create an epoll instance");
    private readonly byte* _events = (byte*)NativeMemory.Alloc(Batch, (nuint)EventSize);

    private SafeFileHandle Handle => field ??= new(_descriptor, ownsHandle: false);

    /// <summary>One of the events that the last <see cref="Wait"/> or <see cref="Poll"/> counted.</summary>
    public (long Id, SocketEvents Events) this[int index] => (*(long*)(_events + (index * EventSize) + DataOffset), *(SocketEvents*)(_events + (index * EventSize)));

    /// <summary>How many events there are. None, if the wait was interrupted.</summary>
    public int Wait() => Math.Max(Wait(_descriptor, _events, Batch, Timeout.Infinite), 0);

    /// <summary>How many events there are already.</summary>
    public int Poll() => Math.Max(Wait(_descriptor, _events, Batch, 0), 0);

    /// <summary>Reports the socket's state now, and each change after that. False, with the cause in <see cref="Libc.Error"/>, if it cannot.</summary>
    public bool TryWatch(long id, SafeHandle socket) => Control(Add, socket, id, EveryChange);

    public void Unwatch(SafeHandle socket) => Control(Delete, socket, 0, 0);

    /// <summary>Reports once that another instance has events.</summary>
    public bool TryWatchOnce(long id, Epoll inner) => Control(Add, inner.Handle, id, FirstEvent);

    /// <summary>Likewise, after that report. Events that the other has already count.</summary>
    public void WatchAgain(long id, Epoll inner) => Control(Modify, inner.Handle, id, FirstEvent);

    [LibraryImport("libc", EntryPoint = "epoll_create1", SetLastError = true)]
    private static partial int Create(int flags);

    [LibraryImport("libc", EntryPoint = "epoll_ctl", SetLastError = true)]
    private static partial int Control(int epoll, int operation, SafeHandle watched, byte* wanted);

    [LibraryImport("libc", EntryPoint = "epoll_wait")]
    private static partial int Wait(int epoll, byte* events, int room, int timeout);

    private bool Control(int operation, SafeHandle watched, long id, int mask)
    {
        var wanted = stackalloc byte[EventSize];
        *(int*)wanted = mask;
        *(long*)(wanted + DataOffset) = id;
        return Control(_descriptor, operation, watched, wanted) == 0;
    }
}
