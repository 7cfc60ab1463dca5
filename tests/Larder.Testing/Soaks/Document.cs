using System.Globalization;
using System.IO.Hashing;
using System.Text;

namespace Larder.Testing.Soaks;

/// <summary>A body that follows from its ETag, so that a client can check every byte of any length without holding it.</summary>
internal sealed record Document(string Path, string User, long Version, long Length)
{
    public const int MaxPiece = 128 * 1024;

    /// <summary>A prime, so that no two blocks or slices of a body are alike.</summary>
    private const int Period = 1_048_573;

    private static readonly byte[] Pool = MakePool();

    private readonly long _start = (long)(XxHash3.HashToUInt64(Encoding.UTF8.GetBytes($"{Path}|{User}|{Version}")) % Period);

    public string ETag => $"\"{Path}|{User}|{Version}|{Length}\"";

    public static Document Of(string etag) => etag.Trim('"').Split('|') is [var path, var user, var version, var length]
        ? new(path, user, long.Parse(version, CultureInfo.InvariantCulture), long.Parse(length, CultureInfo.InvariantCulture))
        : throw new InvalidDataException($"The ETag {etag} is not the origin's.");

    public ReadOnlyMemory<byte> Piece(long offset, long most) => Pool.AsMemory((int)((_start + offset) % Period), (int)Math.Min(most, MaxPiece));

    private static byte[] MakePool()
    {
        var bytes = Sample.Bytes(Period);
        return [.. bytes, .. bytes.AsSpan(0, MaxPiece)];
    }
}
