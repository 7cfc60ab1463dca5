using CsCheck;
using Larder.Rules;
using static Larder.Caching.Tests.Rules.Parsers.Property;

namespace Larder.Caching.Tests.Rules.Parsers;

public sealed class RangeProperties
{
    private static readonly Gen<RangeSpec> Spec = Gen.Select(Gen.Long[0, 40], Gen.Long[0, 15], Gen.Int[0, 3], (start, length, form) => form switch
    {
        0 => new RangeSpec(start, null),
        1 => new(null, length),
        _ => new(start, start + length),
    });

    [Fact]
    public void Ranges_AreReadAsWritten() => ForAll(Gen.Select(Spec.Array[1, 6], InAnyCase("bytes"), Blanks), sample =>
    {
        var (specs, unit, blanks) = sample;

        Assert.Equal(specs, ByteRanges.Parse($"{unit}={string.Join($"{blanks},{blanks}", specs.Select(spec => $"{spec.First}-{spec.Last}"))}"));
    });

    [Fact]
    public void ResolvedRanges_HoldEachByteAskedFor_Once() => ForAll(Gen.Select(Spec.Array[1, 6], Gen.Int[0, 40]), sample =>
    {
        var (specs, total) = sample;
        var asked = Enumerable.Range(0, total).Where(at => specs.Any(spec => spec.First is null ? at >= total - spec.Last : at >= spec.First && !(at > spec.Last)));

        Assert.Equal(asked, ByteRanges.Resolve(specs, total).SelectMany(range => Enumerable.Range((int)range.Start, (int)range.Length)).Order());
    });

    [Fact]
    public void AnyText_IsIgnored_OrSelectsBytesOfTheBody() => ForAll(
        Gen.Select(Jumble("-", "-", ",", " ", "0", "7", "9223372036854775807", "99999999999999999999", "+", "x"), Gen.OneOfConst(0, 1, 100, 1L << 50)),
        sample => Assert.All(ByteRanges.Resolve(ByteRanges.Parse($"bytes={sample.Item1}") ?? [], sample.Item2), range =>
            Assert.True(range.Start >= 0 && range.Start < range.End && range.End <= sample.Item2)),
        count: 10_000);

    [Fact]
    public void ContentRange_IsAcceptedExactlyWhenItLiesInsideItsTotal() => ForAll(Gen.Select(Gen.Long[0, 9], Gen.Long[0, 9], Gen.Long[0, 9]), sample =>
    {
        var (first, last, total) = sample;
        var text = $"bytes {first}-{last}/{total}";

        var read = ByteRanges.TryParseContentRange(text, out var range, out var length) ? range.ToContentRange(length) : null;

        Assert.Equal(first <= last && last < total ? text : null, read);
    });
}
