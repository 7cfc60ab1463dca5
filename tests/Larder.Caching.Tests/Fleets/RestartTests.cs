using Larder.Redis.Connecting;
using static Larder.Caching.Tests.Fleets.Node;

namespace Larder.Caching.Tests.Fleets;

/// <summary>Telling a Redis that has lost something from one that has not.</summary>
public sealed class RestartTests
{
    [Fact]
    public async Task RedisRestartedWithAllItsData_CostsARunningNodeNothing()
    {
        await using var redis = await RedisServer.StartAsync();
        await using var node = await StartAsync(redis, "/a");
        await redis.RunAsync("SAVE");

        await redis.RestartAsync();
        await node.InStepAsync();
        await node.RestartAsync();

        Assert.Equal([Hit], await node.LookAsync("/a"));
    }

    [Fact]
    public async Task SnapshotRestoredWithEveryWitnessDown_IsNotTrusted()
    {
        await using var redis = await RedisServer.StartAsync();
        await using var one = await StartAsync(redis, "/a");
        await using var two = await StartAsync(redis, "/a");
        await two.StopAsync();
        await redis.RunAsync("SAVE");
        await one.PurgeForGoodAsync("/a");
        await one.StopAsync();
        await redis.RestartAsync();

        await two.RestartAsync();
        Assert.Equal([Revalidated], await two.LookAsync("/a"));
    }

    [Fact]
    public async Task LateReportOfALoss_DoesNotMakeTheFleetRevalidateAgain()
    {
        await using var redis = await RedisServer.StartAsync();
        await using var one = await StartAsync(redis, "/a");
        await using var two = await StartAsync(redis);
        await redis.RunAsync("SAVE");
        await two.PurgeForGoodAsync("/other");
        await one.InStepAsync();
        await two.StopAsync();
        await redis.RestartAsync();
        await one.InStepAsync();
        Assert.Equal([Revalidated], await one.LookAsync("/a"));

        await two.RestartAsync();
        await one.InStepAsync();

        Assert.Equal([Hit], await one.LookAsync("/a"));
    }

    [Fact]
    public async Task PurgeThatRedisAcknowledgedAndLost_IsSentAgain()
    {
        await using var redis = await RedisServer.StartAsync("--user", "one", "on", ">word", "~*", "+@all");
        await using var one = await StartAsync($"{redis.Address},user=one,password=word", null);
        await using var two = await StartAsync(redis, "/a", "/kept");
        await two.StopAsync();

        // The sender cannot read the purge back, so nobody has seen it when it goes.
        await redis.RunAsync("ACL", "SETUSER", "one", "-xrange");
        Assert.True((await one.PurgeAsync("/a")).HasSpread);
        var id = (await redis.RunAsync("XREVRANGE", PurgeStream.Key, "+", "-", "COUNT", "1")).Split('\n')[0];
        await redis.RunAsync("XDEL", PurgeStream.Key, id);
        await redis.RunAsync("ACL", "SETUSER", "one", "+@all");
        await one.SentAsync();
        await two.RestartAsync();

        Assert.Equal([Fetched, Hit], await two.LookAsync("/a", "/kept"));
    }

    [Fact]
    public async Task OtherEntryUnderTheSameId_IsNotTakenForThePosition()
    {
        await using var redis = await RedisServer.StartAsync();
        await using var node = await StartAsync(redis, "/a");
        await node.StopAsync();
        var id = (await redis.RunAsync("XRANGE", PurgeStream.Key, "-", "+")).Split('\n')[0];
        await redis.RunAsync("FLUSHALL");
        await redis.RunAsync("XADD", PurgeStream.Key, id, PurgeStream.Field, """{"v":1,"from":"x","n":0}""");

        await node.RestartAsync();

        Assert.Equal([Revalidated], await node.LookAsync("/a"));
    }

    [Fact]
    public async Task MessageThatCannotBeRead_MeansRevalidation_AndLaterOnesStillApply()
    {
        await using var redis = await RedisServer.StartAsync();
        await using var one = await StartAsync(redis);
        await using var two = await StartAsync(redis, "/a", "/b");

        foreach (var (field, value) in new[] { ("other", "1"), (PurgeStream.Field, """{"v":2,"from":"x","n":1}""") })
        {
            await redis.RunAsync("XADD", PurgeStream.Key, "*", field, value);
            await one.PurgeAsync("/b");
            await two.InStepAsync();

            Assert.Equal([Revalidated, Hit, Fetched], await two.LookAsync("/a", "/a", "/b"));
        }
    }
}
