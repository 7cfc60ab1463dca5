using Microsoft.AspNetCore.Http;

namespace Larder.Caching.Tests.Serving;

public sealed class HitTests
{
    private const string Minute = "Cache-Control: max-age=60";

    public static TheoryData<int, bool, string> Bodies()
    {
        var data = new TheoryData<int, bool, string>();
        foreach (var length in new[] { 0, 1, 16 * 1024, (16 * 1024) + 1, 128 * 1024, 256 * 1024, 5_000_001 })
        {
            foreach (var shape in new[] { "sendfile", "copy", "portable", "in-process" })
            {
                data.Add(length, false, shape);
                data.Add(length, true, shape);
            }
        }

        return data;
    }

    [Theory]
    [MemberData(nameof(Bodies))]
    public async Task StoredBody_IsServedByteForByte_FromDiskAndMemoryAndAfterRestart(int length, bool chunked, string shape)
    {
        await using var site = await TestSite.StartAsync(shape: new() { Sendfile = shape != "copy", PortableFiles = shape == "portable", InProcess = shape == "in-process" });
        var body = Sample.Bytes(length);
        site.Origin.Map("/a", async context =>
        {
            TestOrigin.SetHeaders(context.Response, Minute, "Content-Type: application/x-test");
            context.Response.ContentLength = chunked ? null : length;
            foreach (var piece in body.Chunk(50_000))
            {
                await context.Response.Body.WriteAsync(piece);
            }
        });

        var replies = new List<Received> { await site.GetAsync("/a"), await site.GetAsync("/a"), await site.GetAsync("/a") };
        await site.RestartAsync();
        replies.Add(await site.GetAsync("/a"));

        Assert.All(replies, reply => Assert.True(body.AsSpan().SequenceEqual(reply.Bytes)));
        Assert.All(replies, reply => Assert.Equal("application/x-test", reply["Content-Type"]));
        Assert.Equal(["Larder; fwd=uri-miss; fwd-status=200; stored", "Larder; hit; ttl=60", "Larder; hit; ttl=60", "Larder; hit; ttl=60"], replies.Select(reply => reply.CacheStatus));
        Assert.Equal((1, $"{length}"), (site.Origin.Calls, replies[1]["Content-Length"]));
        Assert.Empty(site.Files("aptmp*"));
        Assert.Empty(site.Thrown);
    }

    [Fact]
    public async Task ExpiredEntry_IsRevalidated_AndFreshAgain()
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "hello", Minute, "ETag: \"1\"");
        await site.GetAsync("/a");

        site.Advance(59);
        var old = await site.GetAsync("/a");
        site.Advance(1);
        var confirmed = await site.GetAsync("/a");
        var again = await site.GetAsync("/a");

        Assert.Equal(("59", "Larder; hit; ttl=1"), (old["Age"], old.CacheStatus));
        Assert.Equal((200, "hello", "Larder; fwd=stale; fwd-status=304"), (confirmed.Status, confirmed.Body, confirmed.CacheStatus));
        Assert.Equal(("0", true, "\"1\""), (again["Age"], again.IsHit, site.Origin.Seen[1].Headers.IfNoneMatch.ToString()));
    }

    [Fact]
    public async Task Variants_AreStoredSideBySide_AndAnUnsafeRequestRemovesThemAll()
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Map("/v", context =>
        {
            TestOrigin.SetHeaders(context.Response, Minute, "Vary: Accept-Language");
            return context.Response.WriteAsync($"in {context.Request.Headers.AcceptLanguage}");
        });
        await site.GetAsync("/v", "Accept-Language: de, en");
        await site.GetAsync("/v", "Accept-Language: fr");

        Assert.Equal(("in de, en", "in fr", 2), ((await site.GetAsync("/v", "Accept-Language: EN,de")).Body, (await site.GetAsync("/v", "Accept-Language: fr")).Body, site.Origin.Calls));

        await site.SendAsync("PATCH", "/v");
        Assert.Empty(site.Files());
        Assert.False((await site.GetAsync("/v", "Accept-Language: fr")).IsHit);
    }

    [Fact]
    public async Task ManyClientsOnAColdUrl_CostOneOriginRequest()
    {
        await using var site = await TestSite.StartAsync();
        var (gate, body) = (new Gate(), Sample.Bytes(400_000));
        site.Origin.Map("/a", async context =>
        {
            await gate.PassAsync();
            await TestOrigin.RespondAsync(context, body, Minute);
        });

        var replies = Enumerable.Range(0, 100).Select(_ => site.GetAsync("/a")).ToList();
        await site.JoinedAsync(99);
        gate.Open();

        Assert.All(await Task.WhenAll(replies), reply => Assert.True(body.AsSpan().SequenceEqual(reply.Bytes)));
        Assert.Equal(1, site.Origin.Calls);
    }

    [Fact]
    public async Task RangeOfAColdDocument_FetchesOneSlice_AndAWholeGetFetchesTheGaps()
    {
        await using var site = await TestSite.StartAsync(options => options.SliceSize = 100_000);
        var body = Sample.Bytes(1_050_000);
        site.Origin.Serve("/a", body, Minute, "ETag: \"1\"");

        for (var i = 0; i < 3; i++)
        {
            var part = await site.GetAsync("/a", "Range: bytes=512345-512444");
            Assert.Equal((206, "bytes 512345-512444/1050000"), (part.Status, part["Content-Range"]));
            Assert.Equal(body[512345..512445], part.Bytes);
        }

        var whole = await site.GetAsync("/a");

        Assert.Equal(200, whole.Status);
        Assert.True(body.AsSpan().SequenceEqual(whole.Bytes));
        Assert.Equal(["bytes=500000-599999", "bytes=0-499999", "bytes=600000-1049999"], site.Origin.Seen.Select(seen => seen.Headers.Range.ToString()));
        Assert.True((await site.GetAsync("/a", "Range: bytes=-70000")).IsHit);
    }
}
