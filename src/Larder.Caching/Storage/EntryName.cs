using System.Buffers.Binary;
using System.Diagnostics.CodeAnalysis;
using System.Security.Cryptography;
using System.Text;
using Larder.Rules;

namespace Larder.Storage;

/// <summary>What an entry is filed under: the MD5 of its key and, for a variant, of its variant key.</summary>
internal readonly record struct EntryName(UInt128 Url, UInt128 Variant = default)
{
    public bool IsVariant => Variant != 0;

    /// <summary>The name of the URL's own header file, which for a variant is the Vary index.</summary>
    public EntryName Top => new(Url);

    public static EntryName Of(ReadOnlySpan<char> key) => new(Digest(key));

    public EntryName WithVariant(string[] varyNames, Fields selected, string key) =>
        varyNames.Length == 0 ? Top : new(Url, Digest(Vary.VariantKey(varyNames, selected, key)));

    [SuppressMessage("Security", "CA5351", Justification = "Apache's format names files by MD5. The stored key is always compared.")]
    private static UInt128 Digest(ReadOnlySpan<char> key)
    {
        var bytes = key.Length <= 512 ? stackalloc byte[key.Length] : new byte[key.Length];
        Span<byte> digest = stackalloc byte[MD5.HashSizeInBytes];
        MD5.HashData(bytes[..Encoding.Latin1.GetBytes(key, bytes)], digest);
        return BinaryPrimitives.ReadUInt128BigEndian(digest);
    }
}
