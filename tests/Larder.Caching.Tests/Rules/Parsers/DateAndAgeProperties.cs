using System.Globalization;
using System.Numerics;
using CsCheck;
using Larder.Rules;
using static Larder.Caching.Tests.Rules.Parsers.Property;

namespace Larder.Caching.Tests.Rules.Parsers;

public sealed class DateAndAgeProperties
{
    private static readonly long Now = Script.Start.Microseconds();

    /// <summary>From 1977 to 2076, the years that two digits can name in 2026.</summary>
    private static readonly Gen<DateTimeOffset> Near = Gen.Long[220_924_800, 3_376_684_799].Select(DateTimeOffset.FromUnixTimeSeconds);

    [Fact]
    public void AllThreeForms_GiveTheSameTime_InAnyLetterCase() => ForAll(
        from time in Near
        from form in Gen.Int[0, 2]
        from text in InAnyCase(Forms(time)[form])
        from blanks in Blanks
        select (time, text: blanks + text + blanks),
        sample => Assert.Equal(sample.time.Microseconds(), HttpDate.Parse(sample.text, Now)));

    [Fact]
    public void FormattedTime_IsReadBack_AcrossTheCalendar() => ForAll(Gen.Long[-62_135_596_800, 253_402_300_799], seconds =>
        Assert.Equal(seconds * HttpDate.Second, HttpDate.Parse(HttpDate.Format(seconds * HttpDate.Second), Now)));

    [Fact]
    public void DamagedDate_IsRefused_OrIsATimeThatIsWrittenThatWay() => ForAll(
        from time in Near
        from form in Gen.Int[0, 2]
        let text = Forms(time)[form]
        from at in Gen.Int[0, text.Length - 1]
        from cut in Gen.Int[0, 1]
        from put in Text("0123569 -:,+aZé", 0, 1)
        select (form, text: text.Remove(at, cut).Insert(at, put).Trim()),
        sample =>
        {
            if (HttpDate.Parse(sample.text, Now) is { } time)
            {
                Assert.Equal(Essence(sample.text), Essence(Forms(HttpDate.ToDateTime(time))[sample.form]), ignoreCase: true);
            }

            // The day of the week is not checked against the date, a leap second is the one before, and a day may be padded either way.
            static string Essence(string text) => text[text.IndexOf(' ')..].Replace(":60", ":59").Replace("  ", " 0");
        },
        count: 10_000);

    [Fact]
    public void Age_IsItsFirstMember_OrIgnoredIfThatIsNoNumber() => ForAll(
        from members in Gen.OneOf(Digits, Text("0123456789-+.;=ae", 1, 5)).Array[1, 3]
        from lines in Spelled(members)
        select (first: members[0], lines),
        sample =>
        {
            var expected = BigInteger.TryParse(sample.first, NumberStyles.None, CultureInfo.InvariantCulture, out var seconds) ? (long)BigInteger.Min(seconds, 1L << 31) : 0;

            Assert.Equal(expected * HttpDate.Second, new Response(200, new() { ["Age"] = sample.lines }, Now, Now).FreshnessWith(0).AgeAt(Now));
        });

    [Fact]
    public void Response_IsFreshUntilOneMoment_AndNeverAgain() => ForAll(
        Gen.Select(Digits, Digits, Gen.Long[-62_135_596_800, 253_402_300_799], Gen.Long[0, 1L << 52]),
        sample =>
        {
            var (maxAge, age, date, later) = sample;
            var fields = new Fields { ["Cache-Control"] = $"max-age={maxAge}", ["Age"] = age, ["Date"] = HttpDate.Format(date * HttpDate.Second) };
            var freshness = new Response(200, fields, Now, Now).FreshnessWith(0);

            Assert.All([Now, Now + later, Math.Max(Now, freshness.StaleAt - 1), Math.Max(Now, freshness.StaleAt)], time =>
                Assert.Equal(time < freshness.StaleAt, Reuse.Decide(freshness, CacheControl.None, time).Action == Use.Serve));
        });

    private static string[] Forms(DateTimeOffset time) =>
    [
        time.ToString("R", CultureInfo.InvariantCulture),
        time.ToString("dddd, dd-MMM-yy HH:mm:ss 'GMT'", CultureInfo.InvariantCulture),
        string.Create(CultureInfo.InvariantCulture, $"{time:ddd MMM} {time.Day,2} {time:HH:mm:ss yyyy}"),
    ];
}
