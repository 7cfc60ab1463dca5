using Larder.Upkeep;
using Microsoft.AspNetCore.Http;
using static Larder.Caching.Tests.Reliability.Scenes;

namespace Larder.Caching.Tests.Reliability;

/// <summary>An invalidation while the old content is on its way from the origin.</summary>
public sealed class InvalidationRaceTests
{
    private const string Tagged = "Surrogate-Key: news";

    public static TheoryData<string> Ways { get; } = ["PUT", "url", "prefix", "tag", "all", "soft"];

    [Theory]
    [MemberData(nameof(Ways))]
    public async Task BeforeTheHead_Wins_AlsoForThoseWhoWait(string way)
    {
        await using var site = await TestSite.StartAsync();
        var gate = site.Origin.HoldFirst("/a", (context, call) => context.SayAsync(call == 1 ? "old" : "new", Hour, Tagged));
        var first = site.GetAsync("/a");
        await gate.Reached;
        var waiter = site.GetAsync("/a");
        await site.JoinedAsync(1);

        await InvalidateAsync(site, way);
        gate.Open();

        Assert.Equal(("old", "new"), ((await first).Body, (await waiter).Body));
        await AssertOnlyNewIsLeftAsync(site);
    }

    [Theory]
    [MemberData(nameof(Ways))]
    public async Task DuringTheBody_Wins_AndTheFirstClientStillGetsAWholeOne(string way)
    {
        await using var site = await TestSite.StartAsync(shape: Shape("inline"));
        var gate = site.Origin.ServeInTwo("/a", Medium, 300_000, chunked: false, Hour, Tagged);
        var first = await site.OpenAsync("GET", "/a");
        site.Origin.Serve("/a", "new", Hour, Tagged);

        await InvalidateAsync(site, way);
        var later = await site.GetAsync("/a");
        gate.Open();

        Assert.Equal("new", later.Body);
        AssertBody(Medium, await Received.ReadAsync(first));
        await AssertOnlyNewIsLeftAsync(site);
    }

    [Theory]
    [MemberData(nameof(Ways))]
    public Task DuringARevalidation_Wins(string way) => RevalidateAsync(way, Minute);

    [Theory]
    [MemberData(nameof(Ways))]
    public Task DuringABackgroundRefresh_Wins(string way) => RevalidateAsync(way, Minute + ", stale-while-revalidate=600");

    [Fact]
    public async Task DuringARevalidationThatFails_KeepsTheOldEntryFromStandingIn()
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "old", Minute);
        await site.GetAsync("/a");
        site.Advance(61);
        var gate = site.Origin.HoldFirst("/a", (context, _) => Task.Run(() => { context.Response.StatusCode = 503; }));
        var crowd = site.CrowdAsync(3, "/a");
        await site.JoinedAsync(2);

        await InvalidateAsync(site, "url");
        gate.Open();

        Assert.All(await crowd, reply => Assert.Equal(503, reply.Status));
    }

    [Fact]
    public async Task WritesAmongBusyReaders_AreSeenByEveryLaterRequest()
    {
        await using var site = await TestSite.StartAsync(shape: Shape("inline"));
        var (version, acknowledged) = (0, 0);
        site.Origin.Map("/a", async context =>
        {
            var current = context.Request.Method == "PUT" ? Interlocked.Increment(ref version) : version;
            await Task.Yield();
            await context.SayAsync($"{current}".PadRight(current % 2 * 40_000), Hour);
        });

        var readers = Task.WhenAll(Enumerable.Range(0, 8).Select(async _ =>
        {
            for (var least = 0; least < 60; least = Volatile.Read(ref acknowledged))
            {
                Assert.InRange(int.Parse((await site.GetAsync("/a")).Body, provider: null), least, 60);
            }
        }));
        for (var write = 1; write <= 60; write++)
        {
            await site.SendAsync("PUT", "/a");
            Volatile.Write(ref acknowledged, write);
            await site.GetAsync("/a");
        }

        await readers;
        await site.AssertNothingLeftAsync();
    }

    private static async Task RevalidateAsync(string way, string control)
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "old", control, Tagged, "ETag: \"old\"");
        await site.GetAsync("/a");
        site.Advance(61);
        var gate = site.Origin.HoldFirst("/a", (context, call) => Say(context, call == 1 ? "old" : "new"));
        var first = site.GetAsync("/a");
        await gate.Reached;

        await InvalidateAsync(site, way);
        gate.Open();
        await first;

        await AssertOnlyNewIsLeftAsync(site);

        static Task Say(HttpContext context, string text) => context.SayAsync(text, Hour, Tagged, $"ETag: \"{text}\"");
    }

    private static Task InvalidateAsync(TestSite site, string way) => way switch
    {
        "PUT" => site.SendAsync("PUT", "/a"),
        "prefix" => site.Engine.PurgeAsync(new(PurgeKind.Prefix, $"http://{TestSite.Host}:80/")),
        "tag" => site.Engine.PurgeAsync(new(PurgeKind.Tag, "news")),
        "all" => site.Engine.PurgeAsync(new(PurgeKind.All)),
        _ => site.Engine.PurgeAsync(new(PurgeKind.Url, site.KeyOf("/a"), Soft: way == "soft")),
    };

    private static async Task AssertOnlyNewIsLeftAsync(TestSite site)
    {
        await site.AssertNothingLeftAsync();
        Assert.Equal("new", (await site.GetAsync("/a")).Body);
        await site.RestartAsync();
        Assert.Equal("new", (await site.GetAsync("/a")).Body);
    }
}
