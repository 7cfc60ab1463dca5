using System.Diagnostics.CodeAnalysis;
using System.Security.Cryptography;
using System.Text;

namespace Larder.Caching.Tests.Rules.Apache;

/// <summary>The files that mod_cache_disk writes for <c>/a</c>, built from its format and with none of Larder's code for it.</summary>
internal sealed record HandMadeEntry
{
    public const int Always = 1, HasControl = 1 << 1, HasPragma = 1 << 2, NoCache = 1 << 3, HasMaxAge = 1 << 6, Invalidated = 1 << 17;

    private const string Key = $"http://{TestSite.Host}:80/a?";

    /// <summary>Header lines, as <see cref="Script.Lines"/> takes them.</summary>
    public string Response { get; init; } = Script.Tagged;

    public string Request { get; init; } = $"Host: {TestSite.Host}|User-Agent: curl";

    /// <summary>Null for a HEAD-only entry.</summary>
    public string? Body { get; init; } = "from apache";

    public int Bits { get; init; } = Always | HasControl | HasMaxAge;

    public long MaxAge { get; init; } = 60;

    public long ExpiresIn { get; init; } = 60;

    /// <summary>For a variant, each name of the index with the value that it is filed under.</summary>
    public (string Name, string Value)[] Variant { get; init; } = [];

    public void WriteTo(TestSite site)
    {
        Outside.Require(site.Store.Files.HasIdentity, "Apache's entries name their bodies by inode, which only Linux reports.");
        var now = Script.Start.ToUnixTimeSeconds() * 1_000_000;
        var stem = Stem(site.Options.CacheRoot!, Key);
        if (Variant.Length > 0)
        {
            File.WriteAllBytes(stem + ".header", [5, 0, 0, 0, .. Numbers(now + (ExpiresIn * 1_000_000)), .. Block([.. Variant.Select(pair => pair.Name)])]);
            stem = Stem(stem + ".header.vary", string.Concat(Variant.Select(pair => pair.Name + pair.Value)) + Key);
        }

        if (Body is not null)
        {
            File.WriteAllText(stem + ".data", Body);
        }

        var id = site.Store.Files.Stat(stem + ".data")?.Id ?? default;
        File.WriteAllBytes(stem + ".header",
        [
            6, 0, 0, 0, 200, 0, 0, 0,
            .. Numbers(Key.Length, 0, now, now + (ExpiresIn * 1_000_000), now, now, (long)id.Inode, (long)id.Device, Body is null ? 2 : 1, Bits, MaxAge, -1, -1, -1),
            .. Encoding.Latin1.GetBytes(Key),
            .. (Bits & Invalidated) != 0 ? [] : Block(Script.Lines(Response)).Concat(Block(Script.Lines(Request))),
        ]);
    }

    private static IEnumerable<byte> Numbers(params long[] numbers) => numbers.SelectMany(BitConverter.GetBytes);

    private static byte[] Block(string[] lines) => Encoding.Latin1.GetBytes(string.Concat(lines.Select(line => line + "\r\n")) + "\r\n");

    [SuppressMessage("Security", "CA5351", Justification = "Apache's format names files by MD5.")]
    private static string Stem(string folder, string key)
    {
        var name = Convert.ToBase64String(MD5.HashData(Encoding.Latin1.GetBytes(key))).Replace('+', '_').Replace('/', '@');
        return Path.Combine(Directory.CreateDirectory(Path.Combine(folder, name[..2], name[2..4])).FullName, name[4..22]);
    }
}
