using System.Text.RegularExpressions;
using CsCheck;
using Larder.Rules;
using static Larder.Caching.Tests.Rules.Parsers.Property;

namespace Larder.Caching.Tests.Rules.Parsers;

public sealed class StructuredDictionaryProperties
{
    // The grammar of RFC 8941 §3, as a second opinion on the parser of §4.2.
    private const string Key = "[a-z*][a-z0-9_.*-]*";
    private const string Bare = """(-?[0-9]{1,12}\.[0-9]{1,3}|-?[0-9]{1,15}|"([ !#-\[\]-~]|\\["\\])*"|[A-Za-z*][!#$%&'*+.^_`|~0-9A-Za-z:/-]*|:[A-Za-z0-9+/=]*:|\?[01])""";
    private const string Parameters = $"(; *{Key}(={Bare})?)*";
    private const string Item = Bare + Parameters;
    private const string Member = $@"{Key}(=({Bare}|\( *({Item}( +{Item})* *)?\)))?{Parameters}";

    private static readonly Regex Grammar = new($@"\A *({Member}([ \t]*,[ \t]*{Member})*[ \t]*)?\z", RegexOptions.ExplicitCapture);

    private static readonly Gen<(string Text, ItemKind Kind, string Value)> Value = Gen.OneOf(
        Gen.Long[-999_999_999_999_999, 999_999_999_999_999].Select(number => ($"={number}", ItemKind.Integer, $"{number}")),
        Text("a ,;=\"\\", 0, 6).Select(text => ($"=\"{text.Replace("\\", "\\\\").Replace("\"", "\\\"")}\"", ItemKind.String, text)),
        Gen.OneOfConst(("", ItemKind.True, ""), ("=?1", ItemKind.True, ""), ("=?0", ItemKind.False, "")),
        Gen.OneOfConst("=1.5", "=a/b:c", "=:YQ==:", "=()", "=( 1 \"a)\";p b )").Select(text => (text, ItemKind.Other, "")));

    private static readonly Gen<(string Name, (string Text, ItemKind Kind, string Value) Value, string Parameters)[]> Members =
        Gen.Select(Gen.OneOfConst("a", "max-age", "*", "b_1.c"), Value, Gen.OneOfConst("", "", ";p", "; p=1;q=\",\"")).Array[0, 5];

    private static readonly Gen<string> Valid = Members.Select(members => string.Join(", ", members.Select(member => member.Name + member.Value.Text + member.Parameters)));

    [Fact]
    public void Members_ComeBackAsWritten_AndTheLastOfANameWins() => ForAll(Gen.Select(Members, Blanks, Blanks), sample =>
    {
        var (members, before, after) = sample;

        var parsed = StructuredDictionary.Parse(string.Join($"{before},{after}", members.Select(member => member.Name + member.Value.Text + member.Parameters)));

        Assert.Equal(members.GroupBy(member => member.Name).ToDictionary(group => group.Key, group => (group.Last().Value.Kind, group.Last().Value.Value)), parsed);
    });

    [Fact]
    public void DamagedText_IsAcceptedExactlyWhenTheGrammarAcceptsIt() => ForAll(
        from text in Valid
        from at in Gen.Int[0, text.Length]
        from cut in Gen.Int[0, Math.Min(2, text.Length - at)]
        from put in Text("aA1.-=,; \t\"\\()?:é\0", 0, 2)
        select text.Remove(at, cut).Insert(at, put),
        text => Assert.Equal(Grammar.IsMatch(text), StructuredDictionary.Parse(text) is not null),
        count: 10_000);
}
