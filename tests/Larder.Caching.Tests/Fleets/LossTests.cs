using Larder.Redis.Connecting;
using static Larder.Caching.Tests.Fleets.Node;

namespace Larder.Caching.Tests.Fleets;

/// <summary>A Redis that no longer has what it was given.</summary>
public sealed class LossTests
{
    [Theory]
    [InlineData("trimmed", true)]
    [InlineData("trimmed", false)]
    [InlineData("flushed", true)]
    [InlineData("flushed", false)]
    [InlineData("restarted empty", true)]
    [InlineData("restarted empty", false)]
    [InlineData("restored", true)]
    [InlineData("restored", false)]
    public async Task LostPurge_MakesANodeThatMissedItRevalidate(string loss, bool isDown)
    {
        await using var redis = await RedisServer.StartAsync("--user", "two", "on", ">word", "~*", "+@all");
        await using var one = await StartAsync(redis);
        await using var two = await StartAsync($"{redis.Address},user=two,password=word", null, "/a", "/later");
        await (isDown ? two.StopAsync().AsTask() : redis.RunAsync("ACL", "SETUSER", "two", "-xrange"));
        await (loss == "restored" ? redis.RunAsync("SAVE") : Task.CompletedTask);
        await one.PurgeForGoodAsync("/a");
        await one.PurgeForGoodAsync("/other");

        await (loss switch
        {
            "trimmed" => redis.RunAsync("XTRIM", PurgeStream.Key, "MAXLEN", "1"),
            "flushed" => redis.RunAsync("FLUSHALL"),
            _ => redis.RestartAsync(),
        });
        await one.InStepAsync();
        await (isDown ? two.RestartAsync() : redis.RunAsync("ACL", "SETUSER", "two", "+@all"));
        await two.InStepAsync();

        Assert.Equal([Revalidated, Hit], await two.LookAsync("/a", "/a"));
        Assert.Contains(two.Site.Log.Events, logged => logged.Name == "FleetReset");
        Assert.Equal(loss == "trimmed" ? 1 : 2, one.Fleet.Status.Resets);
        await two.RestartAsync();
        Assert.Equal([Hit, Revalidated], await two.LookAsync("/a", "/later"));
    }
}
