using Larder.Cli.Tests.Hosting;

namespace Larder.Cli.Tests.Administration;

public sealed class PurgeServerTests
{
    private const string Token = "a-token-that-is-long-enough";

    [Fact]
    public async Task Purge_GoesThroughTheServer_WithTheTokenFromTheEnvironment()
    {
        await using var origin = await Origin.StartAsync(context =>
        {
            context.Response.Headers["Cache-Tag"] = context.Request.Path == "/tagged" ? "caf\xC3\xA9" : "other";
            return Origin.Echo(context);
        });
        await using var larder = new Hosted();
        await larder.ProxyAsync(origin.Url, $"CacheAdminListen 0\nCacheAdminToken {Token}");
        string[] targets = ["/page", "/img/1", "/img/2", "/tagged", "/kept"];
        await Task.WhenAll(targets.Select(target => larder.CachesAsync(target)));
        var server = larder.Server.Admin!.Url;

        var refused = await PurgeAsync(null, "--all", "--server", server);
        var some = await PurgeAsync(Token, "http://site.test/page", "--prefix", "http://site.test/img/", "--tag", "café", "--server", server + "/");
        var verdicts = await Task.WhenAll(targets.Select(async target => (await larder.AskAsync(target)).Verdict));
        var rest = await PurgeAsync(Token, "--all", "--soft", "--json", "--server", server);

        Assert.Equal(new(1, "", $"{server}/purge answered 401. Put the server's CacheAdminToken in the environment variable LARDER_ADMIN_TOKEN.\n"), refused);
        Assert.Equal(new(0, "Purged: http://site.test/page\nPurged: 2 entries under http://site.test/img/\nPurged: 1 entry tagged café\n", ""), some);
        Assert.Equal(["MISS", "MISS", "MISS", "MISS", "HIT"], verdicts);
        Assert.Contains("\"count\": 5", rest.Output);
        Assert.Equal(5, (await new AdminCalls(server, $"Authorization: Bearer {Token}").UrlsAsync("state=stale")).Length);
    }

    [Fact]
    public async Task TagOutsideAscii_IsFoundInAFolderToo()
    {
        await using var origin = await Origin.StartAsync(context =>
        {
            context.Response.Headers["Surrogate-Key"] = "voil\u00C3\u00A0";
            return Origin.Echo(context);
        });
        await using var larder = new Hosted();
        await larder.ProxyAsync(origin.Url);
        await larder.AskAsync("/");

        Assert.Equal(new(0, "Purged: 1 entry tagged voilà\n", ""), await PurgeAsync(null, "--tag", "voilà", "--cache-root", larder.Folder["cache"]));
    }

    [Fact]
    public async Task SomethingElseThanAnAdminListener_IsAnError()
    {
        await using var site = await Origin.StartAsync(context =>
        {
            context.Response.ContentType = "application/json";
            return Origin.Answer(context, "{}");
        });

        var results = await Task.WhenAll(
            PurgeAsync(null, "--all", "--server", $"{site.Url}"), PurgeAsync(null, "--all", "--server", "localhost"), PurgeAsync(null, "--all", "--server", $"{site.Url}", "--cache-root", "x"));

        Assert.All(results.Zip(["the address of CacheAdminListen", "takes the URL of an admin listener", "each name a cache"]), each =>
        {
            Assert.Equal((1, ""), (each.First.ExitCode, each.First.Output));
            Assert.Contains(each.Second, each.First.Error);
        });
    }

    private static Task<Finished> PurgeAsync(string? token, params string[] arguments) =>
        LarderProcess.RunAsync(new Launch { Environment = { ["LARDER_ADMIN_TOKEN"] = token } }, ["purge", .. arguments]);
}
