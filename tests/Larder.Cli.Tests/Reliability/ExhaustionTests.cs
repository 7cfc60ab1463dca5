using System.Diagnostics;
using System.Text.RegularExpressions;
using Larder.Testing.Soaks;

namespace Larder.Cli.Tests.Reliability;

/// <summary>The real server, when the kernel refuses it descriptors or disk space.</summary>
public sealed partial class ExhaustionTests
{
    private int _page;

    [Fact]
    public async Task NoDescriptorsLeft_ClientsGetWholeResponses_AndCachingResumes()
    {
        var prlimit = Outside.Program("prlimit");
        using var root = new TempFolder();
        await using var origin = await DocumentOrigin.StartAsync();
        await using var server = await LarderProcess.StartAsync(origin.Configuration(root.Path), new() { Under = [prlimit, "--nofile=1024"] });
        using var client = new Checker(server.Url);
        await AssertCachesAsync(client);

        // The connections to the client and to the origin are open already. A further client has to wait.
        await RunAsync(prlimit, $"--pid={server.Process.Id}", "--nofile=3:");
        using var newcomer = new RawClient(server.Url);
        await newcomer.SendAsync(RawClient.Request(NextPath()));
        await AssertPassesThroughAsync(client);
        await RunAsync(prlimit, $"--pid={server.Process.Id}", "--nofile=1024:");

        Assert.Equal(200, (await newcomer.ReadHeadAsync()).Status);
        await AssertCachesAsync(client);
        await AssertLoggedOnceAsync(server, "Too many open files");
    }

    [Fact]
    public async Task MoreClientsThanDescriptors_WaitTheirTurn_AndLeaveEnoughForTheCacheAndTheOrigin()
    {
        using var root = new TempFolder();
        await using var origin = await DocumentOrigin.StartAsync();
        await using var server = await LarderProcess.StartAsync(origin.Configuration(root.Path), new() { Under = [Outside.Program("prlimit"), "--nofile=512"] });
        using var first = new RawClient(server.Url);
        var idle = Enumerable.Range(0, 520).Select(_ => new RawClient(server.Url)).ToList();
        await server.Process.WaitForAsync("open files");

        var path = NextPath();
        Assert.Equal((false, true), ((await first.GetAsync(path)).IsHit, (await first.GetAsync(path)).IsHit));
        await idle[^1].SendAsync(RawClient.Request(path));
        idle[..^1].ForEach(client => client.Dispose());

        using var last = idle[^1];
        Assert.True((await last.ReadHeadAsync()).IsHit);
        Assert.Single(Regex.Matches(server.Output, "open files"));
    }

    [Theory]
    [InlineData("full")]
    [InlineData("read-only")]
    public async Task RealDiskThatFails_ClientsGetWholeResponses_AndCachingResumes(string ailment)
    {
        // The mount lives in a namespace of the server's own, and goes with it.
        using var root = new TempFolder();
        string[] asUser = Environment.IsPrivilegedProcess ? [] : ["--user", "--map-root-user"];
        string[] mounted = [Outside.Program("unshare"), .. asUser, "--mount", "sh", "-c", "mount -t tmpfs -o size=64m larder \"$0\" && exec \"$@\"", root.Path];
        Assert.SkipUnless((await ChildProcess.RunAsync(mounted[0], [.. mounted[1..], "true"])).ExitCode == 0, "This user may not mount a tmpfs.");
        await using var origin = await DocumentOrigin.StartAsync();
        await using var server = await LarderProcess.StartAsync(origin.Configuration(root.Path), new() { Under = mounted });
        using var client = new Checker(server.Url);
        await AssertCachesAsync(client);

        await InsideAsync(ailment == "full" ? "! cat /dev/zero >\"$0/filler\"" : "mount -o remount,bind,ro \"$0\"");
        await AssertPassesThroughAsync(client);
        await InsideAsync(ailment == "full" ? "rm \"$0/filler\"" : "mount -o remount,bind,rw \"$0\"");

        await AssertCachesAsync(client);
        await AssertLoggedOnceAsync(server, ailment == "full" ? "space" : "Read-only");

        Task InsideAsync(string script) => RunAsync(
            Outside.Program("nsenter"), [$"--target={server.Process.Id}", .. asUser is [] ? asUser : ["--user", "--preserve-credentials"], "--mount", "sh", "-c", script, root.Path]);
    }

    [Fact]
    public async Task ClientThatStopsReadingAHit_IsCutOffAfterTimeout()
    {
        using var root = new TempFolder();
        await using var origin = await DocumentOrigin.StartAsync();
        await using var server = await LarderProcess.StartAsync(origin.Configuration(root.Path, "Timeout 1\nProxyTimeout 60"));
        var path = DocumentOrigin.PathOf(Kind.Kept, 20_000_000, "large");
        using var client = new RawClient(server.Url);

        await client.OpenAsync(path);

        await Loopback.UntilAsync(() => client.IsReset);
    }

    private static async Task RunAsync(string program, params string[] arguments) =>
        Assert.True(await ChildProcess.RunAsync(program, arguments) is var end && end.ExitCode == 0, end.Error);

    private static async Task AssertLoggedOnceAsync(LarderProcess server, string cause)
    {
        await server.Process.WaitForAsync("storing responses again");
        Assert.Contains(cause, Assert.Single(Failing().Matches(server.Output)).Value);
    }

    [GeneratedRegex("The cache in .* so responses come from the origin.*")]
    private static partial Regex Failing();

    private string NextPath() => DocumentOrigin.PathOf(++_page % 2 == 0 ? Kind.Kept : Kind.Chunked, 300_000, _page);

    private async Task AssertPassesThroughAsync(Checker client)
    {
        for (var count = 0; count < 10; count++)
        {
            var path = NextPath();
            await client.IsHitAsync(path);
            await client.IsHitAsync(path);
        }
    }

    /// <summary>A response that is asked for five seconds from now, or sooner, must be stored.</summary>
    private async Task AssertCachesAsync(Checker client)
    {
        for (var watch = Stopwatch.StartNew(); ; await Task.Delay(100))
        {
            var (path, isDue) = (NextPath(), watch.Elapsed.TotalSeconds >= 5);
            if (!await client.IsHitAsync(path) && await client.IsHitAsync(path))
            {
                return;
            }

            Assert.False(isDue, "Caching did not resume within five seconds.");
        }
    }
}
