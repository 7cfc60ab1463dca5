using System.IO.Hashing;
using System.Runtime.InteropServices;
using Larder.Rules;
using Larder.Storage.Format;

namespace Larder.Storage;

/// <summary>One number for the identities, sizes and change times of an entry's files. While it stays the same, so do their bytes.</summary>
internal static class FileMarks
{
    public const ulong Unknown = 0;

    private const int PerFile = 3, MostFiles = 3;
    private const long Lately = 10 * HttpDate.Second;

    /// <summary>Whether the kernel can be relied on to have kept a name that was last looked up at this time.</summary>
    public static bool IsLately(long checkedAt, long now) => (ulong)(now - checkedAt) < Lately;

    public static string[] PathsOf(Entry entry, Layout layout) => (entry.Name.IsVariant, entry.Header.HasBody) switch
    {
        (true, true) => [layout.HeaderOf(entry.Name.Top), layout.HeaderOf(entry.Name), layout.DataOf(entry.Name)],
        (true, false) => [layout.HeaderOf(entry.Name.Top), layout.HeaderOf(entry.Name)],
        (false, true) => [layout.HeaderOf(entry.Name), layout.DataOf(entry.Name)],
        (false, false) => [layout.HeaderOf(entry.Name)],
    };

    /// <summary><see cref="Unknown"/> if a file is missing, would need the disk, or could still change without showing it.</summary>
    public static ulong Of(Store store, Entry entry, bool wereUsedLately)
    {
        Span<long> marks = stackalloc long[PerFile * MostFiles];
        var count = 0;
        foreach (var path in PathsOf(entry, store.Layout))
        {
            if (store.Files.StatAtOnce(path, wereUsedLately) is not { IsSettled: true } stamp)
            {
                return Unknown;
            }

            marks[count++] = (long)stamp.Id.Inode;
            marks[count++] = stamp.Changed;
            marks[count++] = stamp.Length;
        }

        return XxHash3.HashToUInt64(MemoryMarshal.AsBytes(marks[..count]));
    }
}
