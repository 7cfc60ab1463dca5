using System.Text;
using System.Text.Unicode;

namespace Larder.Rules;

/// <summary>Between text as people write it, and keys and headers, which hold one character for each byte.</summary>
internal static class Spelling
{
    public static string AsBytes(string text) => Encoding.Latin1.GetString(Encoding.UTF8.GetBytes(text));

    /// <summary>Bytes as UTF-8 if they are that, and otherwise as Latin-1.</summary>
    public static string AsText(string bytes) =>
        !bytes.AsSpan().ContainsAnyExceptInRange('\0', '\xFF') && Encoding.Latin1.GetBytes(bytes) is var raw && Utf8.IsValid(raw) ? Encoding.UTF8.GetString(raw) : bytes;
}
