using System.Globalization;
using System.Numerics;
using CsCheck;
using Larder.Rules;
using static Larder.Caching.Tests.Rules.Parsers.Property;

namespace Larder.Caching.Tests.Rules.Parsers;

public sealed class CacheControlProperties
{
    private static readonly (string Name, Directives Flag)[] Flags =
    [
        ("no-store", Directives.NoStore), ("no-cache", Directives.NoCache), ("private", Directives.Private), ("public", Directives.Public),
        ("must-revalidate", Directives.MustRevalidate), ("proxy-revalidate", Directives.ProxyRevalidate), ("must-understand", Directives.MustUnderstand),
        ("no-transform", Directives.NoTransform), ("only-if-cached", Directives.OnlyIfCached),
    ];

    private static readonly Gen<string> Junk = Jumble("max-age", "s-maxage", "public", "no-cache", "x", "=", "=", "60", "-", ".", "\"", "\\", ",", ";", " ", "é", "\0");

    /// <summary>An unknown directive whose argument looks like known ones.</summary>
    private static readonly Gen<string> Decoy = Jumble("private", "no-store", "max-age=1", ", ", "; ", "\\\"", "\\\\").Select(text => $"other=\"{text}\"");

    [Fact]
    public void Directives_MeanTheSame_InEveryOrderAndSpelling() => ForAll(
        from present in Gen.Shuffle(Flags.ToArray()).SelectMany(all => Gen.Int[0, all.Length].Select(count => all[..count]))
        from digits in Digits
        from quote in Gen.OneOfConst("", "\"")
        from decoy in Decoy
        from members in Gen.Shuffle((string[])[.. present.Select(flag => flag.Name), $"max-age={quote}{digits}{quote}", decoy])
        from lines in Spelled(members)
        from cased in InAnyCase(string.Join('\n', lines))
        select (present, digits, cased),
        sample =>
        {
            var control = CacheControl.Parse(sample.cased.Split('\n'));

            Assert.Equal(sample.present.Aggregate(Directives.Present | Directives.MaxAge, (all, flag) => all | flag.Flag), control.Directives);
            Assert.Equal((long)BigInteger.Min(BigInteger.Parse(sample.digits, CultureInfo.InvariantCulture), 1L << 31), control.MaxAge);
        });

    [Fact]
    public void AnyText_GivesSecondsWithinBounds() => ForAll(Junk, text =>
    {
        var control = CacheControl.Parse(text);

        Assert.All([control.MaxAge, control.SMaxAge], seconds => Assert.InRange(seconds ?? 0, 0, 1L << 31));
        Assert.Equal(control.Has(Directives.MaxAge), control.MaxAge is not null);
    });

    [Fact]
    public void Prohibition_IsNotHiddenByWhatStandsAroundIt() => ForAll(Gen.Select(Junk, Junk, Gen.Int[0, 2]), sample =>
    {
        var (before, after, (name, flag)) = (sample.Item1, sample.Item2, Flags[sample.Item3]);

        Assert.True(CacheControl.Parse(new([before, name, after])).Has(flag));
        Assert.True(CacheControl.Parse($"{before},{name}").Has(flag));
        Assert.True(CacheControl.Parse($"{name},{after}").Has(flag));
    });

    [Fact]
    public void QualifiedDirective_WithholdsExactlyItsNames() => ForAll(Gen.Select(Text("abX-_1", 1, 6).Array[1, 4], Blanks, Gen.OneOfConst("private", "no-cache")), sample =>
    {
        var (names, blanks, directive) = sample;

        var control = CacheControl.Parse($"{directive}=\"{string.Join($",{blanks}", names)}\", max-age=5");

        Assert.Equal(names, control.WithheldFields);
        Assert.Equal((false, 5), (control.Has(Directives.Private | Directives.NoCache), control.MaxAge));
    });

    [Fact]
    public void TargetedField_MeansWhatTheSameCacheControlDoes() => ForAll(Gen.Select(Gen.OneOfConst(Flags).Array[0, 4], Gen.Long[0, 999_999_999_999_999]), sample =>
    {
        var text = string.Join(", ", sample.Item1.Select(flag => flag.Name).Append($"max-age={sample.Item2}"));

        var (plain, targeted) = (CacheControl.Parse(text), CacheControl.ParseTargeted(text)!);

        Assert.Equal((plain.Directives, plain.MaxAge), (targeted.Directives, targeted.MaxAge));
    });
}
