namespace Larder.Cli.Tests.Fleets;

/// <summary>Three <c>larder</c> processes, one Redis with a password, and HAProxy with the shipped configuration.</summary>
public sealed class ThreeNodeTests : IAsyncLifetime
{
    private readonly int _adminPort = Member.FreePort();
    private RedisServer _redis = null!;
    private TestOrigin _origin = null!;
    private Member[] _nodes = [];

    public async ValueTask InitializeAsync()
    {
        _redis = await RedisServer.StartAsync("--user", "larder", "on", ">word", "~larder:*", "+xadd", "+xrange", "+xrevrange", "+exists", "+info", "+@connection");
        _origin = await TestOrigin.StartAsync();
        Publish("old");
        _nodes = [.. Enumerable.Range(0, 3).Select(_ => new Member(_origin.Url, $"redis://larder:word@{_redis.Address}", _adminPort))];
        await Task.WhenAll(_nodes.Select(node => node.StartAsync()));
        await InStepAsync(_nodes);
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var part in (IAsyncDisposable?[])[.. _nodes, _origin, _redis])
        {
            await (part?.DisposeAsync() ?? default);
        }
    }

    [Fact]
    public async Task BehindHaproxy_EachUrlIsFetchedOnce_AndOnlyADeadNodesShareAgain()
    {
        await using var haproxy = await HaproxyServer.StartAsync([.. _nodes.Select(node => node.Address)], _adminPort, Member.Token);
        var urls = Enumerable.Range(0, 90).Select(n => $"/page/{n / 2}?part={n % 2}").ToArray();
        async Task<string[]> FetchedAsync()
        {
            var before = _origin.Calls;
            await Parallel.ForEachAsync([.. urls, .. urls], new ParallelOptions { MaxDegreeOfParallelism = 4 }, async (url, _) =>
            {
                var reply = await Received.ReadAsync(await haproxy.Client.SendAsync(Received.Request("GET", haproxy.Url + url[1..], "Host: example.com"), CancellationToken.None));
                Assert.Equal((200, "old"), (reply.Status, reply.Body));
            });
            Assert.DoesNotMatch("node[13] is DOWN|(?s)node2 is UP.*node2 is DOWN", haproxy.Output);
            return [.. _origin.Seen.Skip(before).Select(seen => seen.Target).Order()];
        }

        Assert.Equal(urls.Order(), await FetchedAsync());
        var shares = await Task.WhenAll(_nodes.Select(node => HeldAsync(node, urls)));
        Assert.Equal(urls.Order(), shares.SelectMany(share => share).Order());
        Assert.All(shares, share => Assert.InRange(share.Length, 18, 42));

        // At first HAProxy has yet to notice.
        await _nodes[1].KillAsync();
        Assert.Equal(shares[1].Order(), await FetchedAsync());
        await haproxy.Process.WaitForAsync("node2 is DOWN");

        // The few requests that met the dead node may have been tried on another than its heir.
        Assert.Subset(shares[1].ToHashSet(), (await FetchedAsync()).ToHashSet());
        Assert.Empty(await FetchedAsync());

        await _nodes[1].StartAsync();
        await haproxy.Process.WaitForAsync("node2 is UP");
        await _nodes[1].InStepAsync();
        Assert.Empty(await FetchedAsync());
    }

    [Fact]
    public async Task PurgesAndInvalidations_ReachEveryNode_EvenOneThatWasKilled()
    {
        string[] paths = ["/api", "/command", "/put", "/kept"];
        await StoreAsync(paths);
        await _nodes[2].KillAsync();
        Publish("new");

        Assert.True(await _nodes[0].PurgeAsync("/api"));
        await _nodes[1].SendAsync("PUT", "/put");
        var command = await LarderProcess.RunAsync("purge", "--cache-root", _nodes[0].CacheRoot, $"{Member.Site}/command");
        Assert.Contains("fleet", command.Output + command.Error);
        await Member.UntilAsync(async () => await HeldAsync(_nodes[0], paths) is ["/kept"] && await HeldAsync(_nodes[1], paths) is ["/kept"]);
        Assert.Equal(0, (await LarderProcess.RunAsync("clean", "-p", _nodes[2].CacheRoot, "-t", "-r", "-l", "1G")).ExitCode);
        await _nodes[2].StartAsync();

        Assert.Equal(["new", "new", "new"], await BodiesAsync(_nodes[2], paths[..3]));
        await _nodes[2].InStepAsync();
        Assert.True((await _nodes[2].GetAsync("/kept")).IsHit);
    }

    [Fact]
    public async Task RedisRestartedEmpty_NoNodeServesWhatWasPurged()
    {
        string[] paths = ["/before", "/during"];
        await StoreAsync(paths);
        await _nodes[2].KillAsync();
        Publish("new");
        Assert.True(await _nodes[0].PurgeAsync("/before"));
        await Loopback.UntilAsync(() => Directory.GetFiles(Path.Join(_nodes[0].CacheRoot, "larder-fleet"), "*.purge") is []);
        await _redis.KillAsync();
        await Member.UntilAsync(async () => await _nodes[0].MeasureAsync("connected") == 0);

        // A node that is cut off serves what it has, and the purge outlives the node that took it.
        Assert.False(await _nodes[0].PurgeAsync("/during"));
        Assert.Equal(["new", "old"], [(await _nodes[0].GetAsync("/during")).Body, (await _nodes[1].GetAsync("/during")).Body]);
        await _nodes[0].StartAsync();
        Assert.Equal(1, await _nodes[0].MeasureAsync("unsent"));
        Assert.Contains("degraded", await _nodes[0].AskAsync("healthz"));

        await _redis.RestartAsync();
        await _nodes[2].StartAsync();
        await InStepAsync(_nodes);

        Assert.Contains("/during?", await _redis.RunAsync("XRANGE", "larder:purges", "-", "+"));
        Assert.All(await Task.WhenAll(_nodes.Select(node => BodiesAsync(node, paths))), bodies => Assert.Equal(["new", "new"], bodies));
    }

    private static Task InStepAsync(Member[] nodes) => Task.WhenAll(nodes.Select(node => node.InStepAsync()));

    private static async Task<string[]> BodiesAsync(Member node, string[] paths) => [.. (await Task.WhenAll(paths.Select(node.GetAsync))).Select(reply => reply.Body)];

    /// <summary>The paths that a node would answer without the origin.</summary>
    private static async Task<string[]> HeldAsync(Member node, string[] paths)
    {
        List<string> held = [];
        foreach (var path in paths)
        {
            using var response = await node.Server.Client.SendAsync(Received.Request("GET", $"http://{node.Address}{path}", "Host: example.com", "Cache-Control: only-if-cached"));
            held.AddRange(response.IsSuccessStatusCode ? [path] : []);
        }

        return [.. held];
    }

    private void Publish(string body) => _origin.Serve("*", body, "Cache-Control: max-age=3600", $"ETag: \"{body}\"");

    private async Task StoreAsync(string[] paths)
    {
        await Task.WhenAll(_nodes.Select(node => BodiesAsync(node, paths)));
        Assert.All(await Task.WhenAll(_nodes.Select(node => HeldAsync(node, paths))), held => Assert.Equal(paths, held));
    }
}
