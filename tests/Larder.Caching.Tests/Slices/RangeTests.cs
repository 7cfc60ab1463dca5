using System.Globalization;
using static Larder.Caching.Tests.Slices.Sliced;

namespace Larder.Caching.Tests.Slices;

/// <summary>RFC 9110 §14, wherever the bytes come from.</summary>
public sealed class RangeTests
{
    private const string Modified = "Sun, 01 Feb 2026 00:00:00 GMT";

    private static readonly string[] Head = [Minute, V1, "Content-Type: video/mp4", $"Last-Modified: {Modified}"];

    /// <summary>A Range, an If-Range, and the parts expected of a document of 105,000 bytes, or the status if there are none.</summary>
    private static readonly (string Range, string? IfRange, string Expected)[] Cases =
    [
        ("bytes=0-0", null, "0-0"),
        ("bytes=9999-10000", null, "9999-10000"),
        ("bytes=0-104999", null, "0-104999"),
        ("bytes=0-", null, "0-104999"),
        ("bytes=104999-", null, "104999-104999"),
        ("bytes=70000-99999999999999999999999", null, "70000-104999"),
        ("bytes=-1", null, "104999-104999"),
        ("bytes=-20000", null, "85000-104999"),
        ("bytes=-200000", null, "0-104999"),
        ("BYTES=007-010", null, "7-10"),
        ("bytes=0-9, 50000-50009,,-5", null, "0-9 50000-50009 104995-104999"),
        ("bytes=60000-60009,0-9", null, "60000-60009 0-9"),
        ("bytes=0-99,50-149,120-130", null, "0-149"),
        ("bytes=200000-,5-6", null, "5-6"),
        ("bytes=105000-", null, "416"),
        ("bytes=99999999999999999999999-", null, "416"),
        ("bytes=-0", null, "416"),
        ("bytes=105000-105001,200000-", null, "416"),
        ("bytes=9-5", null, "200"),
        ("bytes=", null, "200"),
        ("bytes=-", null, "200"),
        ("bytes=a-b", null, "200"),
        ("bytes=0-5,x", null, "200"),
        ("bytes=+1-5", null, "200"),
        ("bytes 0-5", null, "200"),
        ("bytes=" + string.Join(',', Enumerable.Range(0, 65).Select(i => $"{i * 2}-{i * 2}")), null, "200"),
        ("bytes=30000-30009", "\"v1\"", "30000-30009"),
        ("bytes=30000-30009", Modified, "30000-30009"),
        ("bytes=30000-30009", "\"v0\"", "200"),
        ("bytes=30000-30009", "W/\"v1\"", "200"),
        ("bytes=30000-30009", "Mon, 02 Feb 2026 00:00:00 GMT", "200"),
        ("bytes=200000-", "\"v0\"", "200"),
    ];

    [Theory]
    [InlineData("complete", true)]
    [InlineData("complete", false)]
    [InlineData("in slices", true)]
    [InlineData("in slices", false)]
    [InlineData("cold", true)]
    [InlineData("arriving", true)]
    public async Task EveryKindOfRange_IsAnsweredAsTheRfcSays(string state, bool sendfile)
    {
        await using var site = await StartAsync(sendfile ? 20_000 : Size, shape: new() { Sendfile = sendfile });
        site.Origin.Serve("*", Film, Head);
        foreach (var ((range, ifRange, expected), target) in Cases.Select((each, i) => (each, $"/{i}")))
        {
            string[] headers = [$"Range: {range}", .. ifRange is null ? Array.Empty<string>() : [$"If-Range: {ifRange}"]];
            if (state is "complete" or "in slices")
            {
                await site.GetAsync(target, state == "complete" ? [] : ["Range: bytes=0-"]);
            }

            var reply = state == "arriving" ? await AskDuringFillAsync(site, target, headers) : await site.GetAsync(target, headers);

            Assert.Equal((range, ifRange, state is "complete" or "in slices"), (range, ifRange, reply.IsHit));
            var parts = reply.Status == 206 ? await reply.PartsAsync() : [];
            var ranges = parts.Select(part => part.Range![6..^7]).ToList();

            // A body that is still arriving is read forwards only.
            Assert.Equal(
                (range, ifRange, state == "arriving" && expected == "60000-60009 0-9" ? "0-9 60000-60009" : expected),
                (range, ifRange, reply.Status == 206 ? string.Join(' ', ranges) : $"{reply.Status}"));
            foreach (var (part, ends) in parts.Zip(ranges.Select(text => text.Split('-').Select(end => int.Parse(end, CultureInfo.InvariantCulture)).ToArray())))
            {
                Assert.Equal(("video/mp4", "/105000"), (part.Type, part.Range![^7..]));
                Same(Film.AsMemory(ends[0]..(ends[1] + 1)), part.Bytes);
            }

            if (reply.Status == 416)
            {
                Assert.Equal(("bytes */105000", 0), (reply["Content-Range"], reply.Bytes.Length));
                continue;
            }

            Assert.Equal(($"{reply.Bytes.Length}", "\"v1\"", "max-age=60"), (reply["Content-Length"], reply["ETag"], reply["Cache-Control"]));
            if (reply.Status == 200)
            {
                Assert.Null(reply["Content-Range"]);
                Same(Film, reply.Bytes);
            }
        }

        await site.HeldAsync();
    }

    [Fact]
    public async Task Unsatisfiable_DoesNotCarryTheDocumentsLifetime()
    {
        await using var site = await StartAsync();
        await site.ExpectWholeAsync(Film);

        var reply = await site.GetAsync(Target, "Range: bytes=105000-");

        Assert.Equal((416, null), (reply.Status, reply["Cache-Control"]));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task IfNoneMatch_ComesBeforeRange(bool isStored)
    {
        await using var site = await StartAsync();
        if (isStored)
        {
            await site.ExpectWholeAsync(Film);
        }

        var reply = await site.GetAsync(Target, "Range: bytes=0-", "If-None-Match: \"v1\"");

        Assert.Equal((304, null, 1), (reply.Status, reply["Content-Range"], site.Origin.Calls));
        Assert.Equal("", await site.HeldAsync());
    }

    [Fact]
    public async Task Range_IsIgnored_OnHeadAndOnOtherStatusesAndOnEmptyBodiesAndInOtherUnits()
    {
        await using var site = await StartAsync();
        site.Origin.Answer("/gone", 404, "not here", Minute);
        site.Origin.Answer("/empty", 200, "", Minute);
        site.Options.MinFileSize = 0;
        for (var i = 0; i < 2; i++)
        {
            var (head, gone, empty) = (await site.SendAsync("HEAD", Target, "Range: bytes=0-3"), await site.GetAsync("/gone", "Range: bytes=0-3"), await site.GetAsync("/empty", "Range: bytes=0-3"));

            Assert.Equal((200, "105000", 404, "not here", 200), (head.Status, head["Content-Length"], gone.Status, gone.Body, empty.Status));
            await site.ExpectWholeAsync(Film);
        }

        Assert.True((await site.ExpectWholeAsync(Film, "Range: frames=0-3")).IsHit);
    }

    [Fact]
    public async Task DigestOfOneMessage_IsNotSentWithOtherBytes()
    {
        await using var site = await StartAsync();
        site.Origin.Serve(Target, Film, Minute, V1, "Content-Digest: sha-256=:AAAA:", "Repr-Digest: sha-256=:BBBB:");

        Received[] replies = [await site.ExpectWholeAsync(Film, "Range: bytes=0-9", "If-Range: \"v0\""), await site.ExpectAsync(Film, 0, 10)];

        Assert.All(replies, reply => Assert.Equal((null, "sha-256=:BBBB:"), (reply["Content-Digest"], reply["Repr-Digest"])));
    }

    private static async Task<Received> AskDuringFillAsync(TestSite site, string target, string[] headers)
    {
        var gate = new Gate();
        site.Origin.Map(target, async context =>
        {
            TestOrigin.SetHeaders(context.Response, Head);
            context.Response.ContentLength = Film.Length;
            await context.WriteAsync(Film, 0, 40_000);
            await gate.PassAsync();
            await context.WriteAsync(Film, 40_000, Film.Length);
        });
        var calls = site.Origin.Calls;
        var whole = await site.OpenAsync("GET", target);
        var part = await site.OpenAsync("GET", target, headers);
        gate.Open();
        Same(Film, (await Received.ReadAsync(whole)).Bytes);
        Assert.Equal(calls + 1, site.Origin.Calls);
        return await Received.ReadAsync(part);
    }
}
