using CsCheck;
using Larder.Rules;
using Microsoft.AspNetCore.Http;
using static Larder.Caching.Tests.Rules.Parsers.Property;

namespace Larder.Caching.Tests.Rules.Parsers;

public sealed class EntityTagProperties
{
    // Commas, backslashes and stars are ordinary characters inside a tag.
    private static readonly Gen<(bool IsWeak, string Opaque)> Tag = Gen.Select(Gen.Bool, Text("aA,\\*é", 0, 2));

    [Fact]
    public void List_MatchesWeaklyForIfNoneMatch_AndStronglyForIfMatch() => ForAll(
        from stored in Tag
        from sent in Tag.Array[1, 8]
        from lines in Spelled([.. sent.Select(Write)])
        select (stored, sent, lines),
        sample =>
        {
            var (stored, sent, lines) = sample;
            var response = new Fields { ["ETag"] = Write(stored) };

            Assert.Equal(sent.Any(tag => tag.Opaque == stored.Opaque), Validators.IsNotModified(new HeaderDictionary { ["If-None-Match"] = lines }, 200, response, 0, stored: true));
            Assert.Equal(!stored.IsWeak && sent.Contains(stored), Validators.OriginConditionsHold(new HeaderDictionary { ["If-Match"] = lines }, response, 0));
        });

    [Fact]
    public void IfRange_HoldsOnlyForTheSameStrongTag() => ForAll(Gen.Select(Tag, Tag), sample =>
    {
        var (stored, sent) = sample;

        Assert.Equal(stored == sent && !sent.IsWeak, Validators.IfRangeHolds(new HeaderDictionary { ["If-Range"] = Write(sent) }, new() { ["ETag"] = Write(stored) }, 0));
    });

    [Fact]
    public void AnyText_MatchesOnlyIfItHoldsTheTagOrAStar() => ForAll(Jumble("\"", "\"a\"", "a", "W/", ",", " ", "*", "\\"), text =>
    {
        var matches = Validators.IsNotModified(new HeaderDictionary { ["If-None-Match"] = text }, 200, new() { ["ETag"] = "\"a\"" }, 0, stored: true);

        Assert.True(!matches || text.Contains("\"a\"", StringComparison.Ordinal) || text.Contains('*'));
    });

    private static string Write((bool IsWeak, string Opaque) tag) => $"{(tag.IsWeak ? "W/" : "")}\"{tag.Opaque}\"";
}
