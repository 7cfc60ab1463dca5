using Larder.Native;
using Microsoft.Win32.SafeHandles;

namespace Larder.Storage.Files;

/// <summary>
/// The file operations that a cache needs. A missing file is an answer; every other failure is an exception for which
/// <see cref="IsFailure"/> holds. Everything may block, except calls made with <c>mayBlock</c> false.
/// </summary>
internal abstract class FileSystem
{
    /// <summary>What <see cref="Read"/> returns when the bytes are not in memory.</summary>
    public const int WouldBlock = -1;

    /// <summary>Whether files have an inode and a device. Without them, only checksums tie a header to its body.</summary>
    public abstract bool HasIdentity { get; }

    /// <summary>Whether an open file can be examined and closed without waiting, as on a local disk.</summary>
    public abstract bool IsLocal { get; }

    /// <summary>Whether a read that may not wait gives what is in memory, and has the disk fetch what is not.</summary>
    public virtual bool ReadsAtOnce => IsLocal;

    /// <summary>How many files the process may have open.</summary>
    public virtual long OpenFileLimit => 2048;

    /// <summary>The best implementation for a folder on this machine.</summary>
    /// <param name="folder">The folder, which need not exist.</param>
    /// <param name="lacking">Told once of each thing that this system turns out not to offer, and what that costs.</param>
    public static FileSystem For(string folder, Action<string>? lacking = null)
    {
        if (Libc.IsSupported)
        {
            return new LinuxFileSystem(folder, lacking);
        }

        if (OperatingSystem.IsLinux())
        {
            lacking?.Invoke("this processor or C library is not one whose system calls Larder knows, so every read takes a disk thread and sendfile is off");
        }

        return new PortableFileSystem(folder);
    }

    public static bool IsFailure(Exception error) => error is IOException or UnauthorizedAccessException;

    /// <summary>Opens a file to read; <paramref name="file"/> is null if there is none. False if that cannot be told without waiting.</summary>
    public abstract bool TryOpen(string path, bool mayBlock, out SafeFileHandle? file);

    /// <summary>Creates a file that only its owner can read; null if the name is taken or the folder is missing.</summary>
    public abstract SafeFileHandle? CreateNew(string path);

    /// <summary>Creates a file that has no name until it is whole, in a folder that exists. False, with nothing changed, if that fails in any way.</summary>
    public virtual bool TryCreateWhole(string path, ReadOnlySpan<byte> bytes) => false;

    /// <summary>Reads once. Fewer bytes than asked for mean the end of the file or, without <paramref name="mayBlock"/>, of the pages in memory.</summary>
    public abstract int Read(SafeFileHandle file, Span<byte> buffer, long offset, bool mayBlock);

    /// <summary>Opens a file, reads it once and closes it. <see cref="WouldBlock"/> if that would wait, or fails in any way.</summary>
    public virtual int ReadAtOnce(string path, Span<byte> buffer) => WouldBlock;

    public abstract void Write(SafeFileHandle file, ReadOnlySpan<byte> bytes, long offset);

    public abstract FileStamp Stat(SafeFileHandle file);

    /// <summary>Examines a file, folder or link, without following the link; null if there is none.</summary>
    public abstract FileStamp? Stat(string path);

    /// <summary>Examines a file if that takes no waiting; null if it would, or if there is none.</summary>
    /// <param name="path">The file.</param>
    /// <param name="wasUsedLately">Whether its name was looked up so lately that the kernel still has it.</param>
    public virtual FileStamp? StatAtOnce(string path, bool wasUsedLately)
    {
        TryOpen(path, mayBlock: false, out var file);
        using (file)
        {
            return file is null ? null : Stat(file);
        }
    }

    /// <summary>Renames a file over any other; false if it, or the folder to put it in, is missing.</summary>
    public abstract bool Move(string from, string to);

    /// <summary>False if there was no such file.</summary>
    public abstract bool Delete(string path);

    /// <summary>Creates a folder and those above it, and returns how many were missing.</summary>
    public abstract int CreateFolder(string path);

    /// <summary>Removes a folder if it is empty.</summary>
    public abstract bool DeleteFolder(string path);

    /// <summary>Marks a file as in use for as long as it is open, in a way that other processes can see and that a crash undoes.</summary>
    public abstract void Claim(SafeFileHandle file);

    /// <summary>Where locks do not work, a file counts as claimed until an hour after its last write.</summary>
    public abstract bool IsClaimed(string path);

    /// <summary>Makes the names in a folder survive a power cut, where the platform can.</summary>
    public abstract void SyncFolder(string path);

    /// <summary>Fills the buffer, and returns its length, fewer bytes if the file ends first, or <see cref="WouldBlock"/>. Only a read that may block finds the end.</summary>
    public int ReadFully(SafeFileHandle file, Span<byte> buffer, long offset, bool mayBlock)
    {
        var total = 0;
        while (total < buffer.Length)
        {
            var count = Read(file, buffer[total..], offset + total, mayBlock);
            if (count <= 0)
            {
                // Linux 5.9 and 5.10 can answer a read that may not wait with 0 before the end of the file.
                return mayBlock ? total : WouldBlock;
            }

            total += count;
        }

        return total;
    }
}
