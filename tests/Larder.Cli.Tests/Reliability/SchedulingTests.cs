using Larder.Native;

namespace Larder.Cli.Tests.Reliability;

/// <summary>The kernel's scheduling policies, which a thread inherits from the one that starts it.</summary>
public sealed class SchedulingTests
{
    private const int Usual = 0, Batch = 3, Idle = 5;
    private const string Site = "Listen 127.0.0.1:0\nCacheRoot cache\nCacheEnable disk /\n";

    public SchedulingTests() => Assert.SkipUnless(Libc.IsSupported, "The policies are Linux's.");

    [Fact]
    public async Task SocketThreads_DoNotInheritThePoolsPolicy()
    {
        // Waiting for its fleet moves the rest of the start to the pool.
        await using var redis = await RedisServer.StartAsync();
        await using var larder = await LarderProcess.StartAsync($"{Site}CacheCluster {redis.Address}", Under("--other"));

        await Loopback.UntilAsync(() => PoliciesOf(larder, ".NET TP Worker").Contains(Batch));
        await Loopback.UntilAsync(() => PoliciesOf(larder, "Larder sockets") is [Usual]);
    }

    [Fact]
    public async Task PolicyThatTheServerIsStartedUnder_HoldsForEveryThread()
    {
        await using var larder = await LarderProcess.StartAsync(Site, Under("--idle"));

        using var response = await larder.Client.GetAsync("/a", TestContext.Current.CancellationToken);

        Assert.Equal([Idle], PoliciesOf(larder, ""));
    }

    private static Launch Under(string policy) => new() { Under = [Outside.Program("chrt"), policy, "0", .. new Launch().Under] };

    private static int[] PoliciesOf(LarderProcess larder, string threadName)
    {
        // The policy is the 41st field, and the name in brackets is the second.
        const int AfterName = 38;
        var threads = Directory.GetDirectories($"/proc/{larder.Process.Id}/task").Select(StatOf).Where(stat => stat.Contains($"({threadName}", StringComparison.Ordinal));
        return [.. threads.Select(stat => int.Parse(stat[(stat.LastIndexOf(')') + 2)..].Split(' ')[AfterName], null)).Distinct()];
    }

    private static string StatOf(string thread)
    {
        try
        {
            return File.ReadAllText(Path.Join(thread, "stat"));
        }
        catch (IOException)
        {
            return ""; // It has just ended.
        }
    }
}
