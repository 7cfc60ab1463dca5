using CsCheck;

namespace Larder.Caching.Tests.Rules.Parsers;

/// <summary>Checks a property on the same generated samples in every run.</summary>
internal static class Property
{
    public static Gen<string> Blanks { get; } = Gen.OneOfConst("", "", " ", "\t", "  ");

    /// <summary>The number that a run of digits stands for may be any size, so lengths are spread evenly.</summary>
    public static Gen<string> Digits { get; } = Text("0123456789", 1, 24);

    public static Gen<string> Text(string alphabet, int min, int max) => Gen.Char[alphabet].Array[min, max].Select(chars => new string(chars));

    /// <summary>Pieces of a syntax in any order, which finds far more of a parser than random characters do.</summary>
    public static Gen<string> Jumble(params string[] pieces) => Gen.OneOfConst(pieces).Array[0, 10].Select(string.Concat);

    public static Gen<string> InAnyCase(string text) =>
        Gen.Bool.Array[text.Length].Select(upper => string.Concat(text.Select((c, i) => upper[i] ? char.ToUpperInvariant(c) : char.ToLowerInvariant(c))));

    /// <summary>The members as a list, with any blanks, empty members and breaks between lines.</summary>
    public static Gen<string[]> Spelled(IReadOnlyList<string> members) => Gen.OneOfConst(",", ", ", " ,\t", ",,", "\n", ",\n ").Array[members.Count]
        .Select(separators => string.Concat(members.Zip(separators, (member, separator) => member + separator)).Split('\n'));

    public static void ForAll<T>(Gen<T> generator, Action<T> check, int count = 3000)
    {
        var random = new PCG(1, 9111);
        for (var i = 0; i < count; i++)
        {
            var sample = generator.Generate(random, null, out _);
            if (Record.Exception(() => check(sample)) is { } fault)
            {
                Assert.Fail($"Sample {i}: {Check.Print(sample)}\n{fault}");
            }
        }
    }
}
