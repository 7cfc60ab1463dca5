using Larder.Rules;
using Microsoft.AspNetCore.Http;
using static Larder.Caching.Tests.Slices.Sliced;

namespace Larder.Caching.Tests.Slices;

/// <summary>Origins that answer a range with something else. The client gets the right bytes, and nothing wrong is stored.</summary>
public sealed class OddOriginTests
{
    private static readonly string[] Faults =
    [
        "later range", "half a slice", "no Content-Range", "unknown total", "backwards", "past its total", "length disagrees", "chunked, too short",
        "chunked, whole body", "chunked, broken off", "200 of a part", "chunked 200 of a part", "multipart", "416",
    ];

    public static MatrixTheoryData<string, bool> EveryFault => new(Faults, [false, true]);

    [Theory]
    [MemberData(nameof(EveryFault))]
    public async Task WrongAnswerToASlice_IsNeitherSentNorStored(string fault, bool isGap)
    {
        await using var site = await StartAsync();
        if (isGap)
        {
            await site.ExpectAsync(Film, 0, 1);
        }

        site.Origin.Map(Target, context => context.Request.Headers.Range == "bytes=20000-39999" ? MisbehaveAsync(context, fault) : TestOrigin.RespondAsync(context, Film, Minute, V1));

        await site.ExpectAsync(Film, 25_000, 35_000);

        Assert.Equal("25000-34999", site.Asked().Split(' ')[^1]);
        Assert.Matches("^0?$", await site.HeldAsync());
        site.Origin.Serve(Target, Film, Minute, V1);
        await site.ExpectWholeAsync(Film);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task OriginThatIgnoresRange_FillsAWholeEntry(bool chunked)
    {
        await using var site = await StartAsync();
        site.Origin.Map(Target, context =>
        {
            TestOrigin.SetHeaders(context.Response, Minute, V1);
            context.Response.ContentLength = chunked ? null : Film.Length;
            return context.WriteAsync(Film, 0, Film.Length);
        });

        // Without a length, no Content-Range can be written yet.
        await (chunked ? site.ExpectWholeAsync(Film, "Range: bytes=25000-25099") : site.ExpectAsync(Film, 25_000, 25_100));

        Assert.Equal("", await site.HeldAsync());
        Assert.True((await site.ExpectAsync(Film, 90_000, 90_100)).IsHit);
    }

    [Fact]
    public async Task OriginThatStopsSendingRanges_StillCompletesTheReply()
    {
        await using var site = await StartAsync();
        await site.ExpectAsync(Film, 0, 20_000);
        site.Origin.Map(Target, context =>
        {
            context.Request.Headers.Range = default;
            return TestOrigin.RespondAsync(context, Film, Minute, V1);
        });

        await site.ExpectAsync(Film, 5_000, 45_000);

        Assert.Equal("", await site.HeldAsync());
    }

    [Theory]
    [InlineData(-7_000, 0)]
    [InlineData(0, 13_000)]
    [InlineData(-200_000, 200_000)]
    public async Task WiderRange_IsCutToTheSlicesAskedFor(int before, int after)
    {
        await using var site = await StartAsync();
        site.Origin.Map(Target, context =>
        {
            var asked = context.RangeIn(Film);
            return SendAsync(context, Film, new(Math.Max(0, asked.Start + before), Math.Min(Film.Length, asked.End + after)));
        });

        await site.ExpectAsync(Film, 25_000, 35_000);
        await site.ExpectAsync(Film, 25_000, 55_000);

        Assert.Equal(("20000-39999 40000-59999", "2 3 4 5"), (site.Asked(), await site.HeldAsync()));
    }

    [Fact]
    public async Task OriginThatCapsRanges_IsAskedUntilTheReplyIsWhole()
    {
        await using var site = await StartAsync();
        site.Origin.Map(Target, context => SendAsync(context, Film, Capped(context, 45_000)));

        await site.ExpectAsync(Film, 0, Film.Length);

        Assert.Equal(("0-109999 40000-104999 80000-104999", "0 1 2 3 4 5 6 7 8 9 10"), (site.Asked(), await site.HeldAsync()));
    }

    [Fact]
    public async Task OriginThatCapsRangesBelowASlice_IsLeftToAnswerThem()
    {
        await using var site = await StartAsync();
        site.Origin.Map(Target, context => SendAsync(context, Film, Capped(context, 1_000)));

        Same(Film.AsMemory(^100..), (await site.GetAsync(Target, "Range: bytes=-100")).Bytes);
        await site.ExpectAsync(Film, 25_000, 25_100);

        Assert.Equal(("0-0 100000-104999 -100 25000-25099", ""), (site.Asked(), await site.HeldAsync()));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task ChunkedRanges_AreStored_AndAskedForFourMebibytesAtATime(bool inProcess)
    {
        await using var site = await StartAsync(Mebibyte, shape: new() { InProcess = inProcess });
        var document = Epic[..(11 * Mebibyte)];
        site.Origin.Map(Target, context => SendAsync(context, document, context.RangeIn(document), chunked: true));

        await site.ExpectAsync(document, 5, Mebibyte + 5);
        await site.ExpectWholeAsync(document);

        Assert.Equal("0-2097151 2097152-11534335 2097152-6291455 6291456-10485759 10485760-11534335", site.Asked());
        Assert.Equal("0 1 2 3 4 5 6 7 8 9 10", await site.HeldAsync());
    }

    [Fact]
    public async Task LongChunkedRange_OfTheWrongBytes_IsNeverStored()
    {
        await using var site = await StartAsync(Mebibyte);
        var document = Epic[..(8 * Mebibyte)];
        site.Origin.Map(Target, context =>
        {
            var asked = context.RangeIn(document);
            context.Claim(asked, document.Length, null);
            return context.WriteAsync(document, asked.Start % Mebibyte == 0 ? 0 : asked.Start, document.Length);
        });

        Same(document.AsMemory(Mebibyte + 1), (await site.GetAsync(Target, $"Range: bytes={Mebibyte + 1}-")).Bytes);

        Assert.Equal("", await site.HeldAsync());
    }

    [Fact]
    public async Task TransferThatBreaksOff_IsTakenUpAgain()
    {
        await using var site = await StartAsync();
        var gate = new Gate();
        site.Origin.Map(Target, async context =>
        {
            context.Claim(new(0, Film.Length), Film.Length, Film.Length);
            await context.WriteAsync(Film, 0, 25_000);
            await gate.PassAsync();
            context.Abort();
        });
        using var response = await site.OpenAsync("GET", Target, "Range: bytes=0-");
        var start = new byte[25_000];
        await (await response.Content.ReadAsStreamAsync(Cancellation)).ReadExactlyAsync(start, Cancellation);
        site.Origin.Serve(Target, Film, Minute, V1);

        gate.Open();

        Same(Film, [.. start, .. (await response.DrainAsync()).Bytes]);
        Assert.Equal(("0- 20000-104999", "0 1 2 3 4 5 6 7 8 9 10"), (site.Asked(), await site.HeldAsync()));
    }

    [Fact]
    public async Task OriginThatKeepsFailingMidway_IsGivenUp_AndWhatIsHeldStays()
    {
        await using var site = await StartAsync();
        await site.ExpectAsync(Film, 10_000, 20_000);
        var gate = new Gate();
        site.Origin.Map(Target, async context =>
        {
            context.Response.StatusCode = context.RangeIn(Film).Start == 0 ? 200 : 503;
            await (context.RangeIn(Film).Start == 0 ? TestOrigin.RespondAsync(context, Film, Minute, V1) : gate.PassAsync());
        });

        using var response = await site.OpenAsync("GET", Target);
        gate.Open();

        Assert.False((await response.DrainAsync()).IsWhole);
        Assert.Equal((6, "0 1"), (site.Origin.Calls, await site.HeldAsync()));
    }

    [Theory]
    [InlineData("bytes=5-9")]
    [InlineData("items=5-9")]
    public async Task PartSentAs200_ToARangeThatWasPassedOn_IsNotTakenForTheDocument(string range)
    {
        await using var site = await StartAsync(0);
        site.Origin.Answer(Target, 200, "56789", Minute, V1, $"Content-Range: {range.Replace('=', ' ')}/100");

        Assert.Equal("56789", (await site.GetAsync(Target, $"Range: {range}")).Body);

        await site.HeldAsync();
        Assert.Empty(site.Files());
    }

    private static ByteRange Capped(HttpContext context, int most) => context.RangeIn(Film) is var asked && asked.Length > most ? asked with { End = asked.Start + most } : asked;

    private static Task SendAsync(HttpContext context, byte[] document, ByteRange range, bool chunked = false)
    {
        context.Claim(range, document.Length, chunked ? null : range.Length);
        return context.WriteAsync(document, range.Start, range.End);
    }

    private static async Task MisbehaveAsync(HttpContext context, string fault)
    {
        var (response, asked) = (context.Response, context.RangeIn(Film));
        var sent = fault switch
        {
            "later range" => new(30_000, 50_000),
            "half a slice" => new(20_000, 25_000),
            "length disagrees" or "chunked, whole body" => new(0, Film.Length),
            "chunked, too short" or "chunked, broken off" => new(0, 15_000),
            _ => new ByteRange(0, asked.Length),
        };
        context.Claim(fault is "later range" or "half a slice" ? sent : asked, Film.Length, fault.StartsWith("chunked", StringComparison.Ordinal) ? null : sent.Length);
        response.StatusCode = fault.Contains("200", StringComparison.Ordinal) ? 200 : fault == "416" ? 416 : 206;
        response.ContentType = fault == "multipart" ? "multipart/byteranges; boundary=x" : null;
        response.Headers.ContentRange = fault switch
        {
            "no Content-Range" or "multipart" => default,
            "unknown total" => "bytes 20000-39999/*",
            "backwards" => "bytes 39999-20000/105000",
            "past its total" => "bytes 20000-39999/30000",
            "416" => "bytes */105000",
            _ => response.Headers.ContentRange,
        };
        await context.WriteAsync(Film, sent.Start, sent.End);
        if (fault == "chunked, broken off")
        {
            throw new IOException("The origin breaks off.");
        }
    }
}
