using Larder.Caching.Tests.Library;
using Microsoft.AspNetCore.Builder;
using Microsoft.Extensions.DependencyInjection;

namespace Larder.Caching.Tests.Fleets;

public sealed class ApplicationTests
{
    [Fact]
    public async Task AddLarderRedis_SpreadsPurges_AndSaysWhenOneIsPending()
    {
        await using var redis = await RedisServer.StartAsync();
        await using var one = await StartAsync(redis.Address);
        await using var two = await StartAsync(redis.Address);
        await two.GetAsync("/a");

        Assert.False((await one.Cache.PurgeUrlAsync($"{TestApp.Site}/a")).IsPending);
        await Loopback.UntilAsync(() => two.Files("*.header").Length == 0);
        Assert.Equal("anyone 2", (await two.GetAsync("/a")).Body);

        await redis.KillAsync();
        await using var late = await StartAsync(redis.Address);
        Assert.Equal(["anyone 1", "anyone 1"], await late.BodiesAsync("/a", "/a"));
        Assert.True((await late.Cache.PurgeAllAsync()).IsPending);
    }

    [Fact]
    public void BadRegistration_IsRefusedAtOnce_WithoutTheSecret()
    {
        var error = Assert.Throws<ArgumentException>(() => new ServiceCollection().AddLarderRedis("a:1,pasword=hunter2"));

        Assert.StartsWith("The Redis connection string has an unknown option", error.Message);
        Assert.DoesNotContain("hunter2", error.ToString());
        Assert.Throws<InvalidOperationException>(() => new ServiceCollection().AddLarderRedis("a:1").AddLarderRedis("b:1"));
    }

    private static async Task<TestApp> StartAsync(string address)
    {
        var started = await TestApp.StartAsync((app, web) => web.UseLarder().Run(app.Page()), services => services.AddLarderRedis(address));
        started.Advance(1);
        return started;
    }
}
