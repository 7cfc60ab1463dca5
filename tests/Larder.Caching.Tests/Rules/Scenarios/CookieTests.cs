using Microsoft.AspNetCore.Http;
using static Larder.Caching.Tests.Rules.Script;

namespace Larder.Caching.Tests.Rules.Scenarios;

public sealed class CookieTests
{
    [Theory]
    [InlineData(200, Minute + "|Set-Cookie: id=alice")]
    [InlineData(200, "Cache-Control: public, max-age=60|set-cookie: id=alice")]
    [InlineData(200, "Cache-Control: max-age=60, no-cache=\"Set-Cookie\"|Set-Cookie: id=alice")]
    [InlineData(200, "CDN-Cache-Control: max-age=60|Set-Cookie2: id=alice")]
    [InlineData(301, Minute + "|Set-Cookie: id=alice")]
    public async Task ResponseWithACookie_IsNotStored(int status, string headers)
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(status, headers);

        var reply = await site.AskAsync();

        Assert.Equal(("id=alice", "set-cookie"), (reply["Set-Cookie"] ?? reply["Set-Cookie2"], reply.Detail()));
        Assert.Empty(site.Files());
    }

    [Fact]
    public async Task PartWithACookie_IsNotStored()
    {
        await using var site = await TestSite.StartAsync(options => options.SliceSize = 4096);
        site.Origin.Serve("/a", Sample.Bytes(20_000), Minute, Tag, "Set-Cookie: id=alice");

        var reply = await site.AskAsync("Range: bytes=5000-5009");

        Assert.Equal((206, 10, "id=alice"), (reply.Status, reply.Bytes.Length, reply["Set-Cookie"]));
        Assert.Empty(site.Files());
    }

    [Theory]
    [InlineData("GET", 304)]
    [InlineData("HEAD", 200)]
    public async Task CookieInAConfirmation_ReachesOnlyItsOwnClient(string method, int status)
    {
        await using var site = await WarmAsync(Tagged);
        site.Advance(60);
        site.Answer(status, Tagged + "|Set-Cookie: id=alice");
        var alice = await site.AskAsync(method: method);
        var isOnDisk = site.HasOnDisk("alice");
        site.Answer(304, Tagged);

        var bob = await site.AskAsync();

        Assert.Equal((200, "id=alice", false), (alice.Status, alice["Set-Cookie"], isOnDisk));
        Assert.Equal(("old", null, 3), (bob.Body, bob["Set-Cookie"], site.Origin.Calls));
    }

    [Theory]
    [InlineData(200)]
    [InlineData(304)]
    public async Task CookieInABackgroundRefresh_ReachesNobody(int status)
    {
        await using var site = await WarmAsync("Cache-Control: max-age=60, stale-while-revalidate=60|" + Tag);
        site.Advance(60);
        site.Answer(status, Tagged + "|Set-Cookie: id=alice");

        var reply = await site.AskAsync();
        await site.SettleAsync();

        Assert.Equal(("old", null, 2, false), (reply.Body, reply["Set-Cookie"], site.Origin.Calls, site.HasOnDisk("alice")));
    }

    [Theory]
    [InlineData("default", "page 2", "id=2")]
    [InlineData("CacheIgnoreHeaders", "page 1", null)]
    [InlineData("CacheStoreSetCookie", "page 1", "id=1")]
    public async Task WaitingClient_GetsAnothersCookie_OnlyUnderCacheStoreSetCookie(string setting, string body, string? cookie)
    {
        await using var site = await TestSite.StartAsync(options => Apply(setting, options));
        var (gate, count) = (new Gate(), 0);
        site.Origin.Map("/a", async context =>
        {
            var number = Interlocked.Increment(ref count);
            await gate.PassAsync();
            TestOrigin.SetHeaders(context.Response, Minute, $"Set-Cookie: id={number}");
            await context.Response.WriteAsync($"page {number}");
        });
        var first = site.AskAsync();
        await gate.Reached;
        var second = site.AskAsync();
        await site.JoinedAsync(1);

        gate.Open();

        Assert.Equal(("page 1", "id=1"), ((await first).Body, (await first)["Set-Cookie"]));
        Assert.Equal((body, cookie), ((await second).Body, (await second)["Set-Cookie"]));
    }

    [Theory]
    [InlineData("CacheIgnoreHeaders", null, null)]
    [InlineData("CacheStoreSetCookie", "a=first, b=first", "a=second")]
    public async Task StoredResponse_KeepsItsCookies_OnlyUnderCacheStoreSetCookie(string setting, string? stored, string? refreshed)
    {
        await using var site = await WarmAsync(Tagged + "|Set-Cookie: a=first|Set-Cookie: b=first", options => Apply(setting, options));
        var (hit, isOnDisk) = (await site.AskAsync(), site.HasOnDisk("=first"));
        site.Advance(60);
        site.Answer(304, Tagged + "|Set-Cookie: a=second");

        var (confirmed, after) = (await site.AskAsync(), await site.AskAsync());

        Assert.Equal((true, stored, stored is not null), (hit.IsHit, hit["Set-Cookie"], isOnDisk));
        Assert.Equal(("a=second", refreshed, 2), (confirmed["Set-Cookie"], after["Set-Cookie"], site.Origin.Calls));
    }

    [Theory]
    [InlineData("", false)]
    [InlineData("|Vary: Accept", false)]
    [InlineData("|Vary: Cookie", true)]
    public async Task ClientsCookie_ReachesTheDisk_OnlyUnderVaryCookie(string vary, bool isOnDisk)
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(200, Minute + vary);

        await site.AskAsync("Cookie: id=alice");

        Assert.Equal((true, isOnDisk), (site.HasOnDisk("new"), site.HasOnDisk("alice")));
    }

    private static void Apply(string setting, LarderOptions options)
    {
        options.StoreSetCookie = setting == "CacheStoreSetCookie";
        if (setting == "CacheIgnoreHeaders")
        {
            options.IgnoreHeaders.Add("set-cookie");
        }
    }
}
