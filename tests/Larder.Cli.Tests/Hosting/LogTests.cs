using Microsoft.AspNetCore.Http;

namespace Larder.Cli.Tests.Hosting;

public sealed class LogTests
{
    [Fact]
    public async Task CombinedFormat_IsApaches_AndEscapesWhatClientsSend()
    {
        await using var origin = await Origin.StartAsync();
        await using var larder = new Hosted();
        await larder.ProxyAsync(origin.Url, "CustomLog access.log combined");

        await larder.AskAsync("/a\"b?c", "User-Agent: \"\\ \u001B[2J\t\u00E9");

        Assert.Matches(
            @"^127\.0\.0\.1 - - \[\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}\] " +
            System.Text.RegularExpressions.Regex.Escape("""
                "GET /a\"b?c HTTP/1.1" 200 6 "-" "\"\\ \x1b[2J\t\xe9"
                """) + "$",
            Assert.Single(await larder.LogAsync("access.log")));
    }

    [Fact]
    public async Task CacheStatus_IsLoggedAndSelectsLogs()
    {
        await using var origin = await Origin.StartAsync();
        await using var larder = new Hosted();
        await larder.ProxyAsync(origin.Url, """
            CacheDisable /off
            CustomLog all.log status
            LogFormat "%m %U %b %{cache-status}e" status
            CustomLog hits.log %U env=cache-hit
            CustomLog rest.log %m env=!cache-hit
            """);
        using var wire = await Wire.ConnectAsync(larder.Port);

        foreach (var request in new[] { "/a", "/a", "HEAD /a", "/off", "DELETE /a" })
        {
            await wire.AskAsync(request);
        }

        Assert.Equal(
            ["GET /a 2 cache miss: attempting entity save", "GET /a 2 cache hit", "HEAD /a - cache hit", "GET /off 4 -", "DELETE /a 2 cache invalidated by DELETE"],
            await larder.LogAsync("all.log"));
        Assert.Equal(["/a", "/a"], await larder.LogAsync("hits.log"));
        Assert.Equal(["GET", "GET", "DELETE"], await larder.LogAsync("rest.log"));
    }

    [Theory]
    [InlineData("%v %V %p %H %q %k 100%% é", @"^main\.test site\.test 81 HTTP/1\.1 \?x=1 0 100% é$")]
    [InlineData("%B %{Content-Type}o %{id}C %{who}e %{X-None}i", "^5 text/plain 7 user-7 -$")]
    [InlineData("%404{Host}i %!404,500{Host}i", @"^- site\.test$")]
    [InlineData("%D %T %{ms}T %{remote}p %O %I", @"^\d+ \d+ \d+ \d+ 1\d\d 53$")]
    [InlineData("%{%Y-%m-%dT%T%z}t %{msec_frac}t %{end:sec}t", @"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d{4} \d{3} \d{10}$")]
    public async Task Field_IsWritten(string format, string expected)
    {
        await using var origin = await Origin.StartAsync(context =>
        {
            context.Response.ContentType = "text/plain";
            return context.Response.WriteAsync("hello");
        });
        await using var larder = new Hosted();
        await larder.StartAsync($"ServerName main.test:81\nProxyPass / {origin.Url}\nSetEnvIf Cookie id=(.+) who=user-$1\nCustomLog access.log \"{format}\"");

        await larder.AskAsync("/?x=1", "Cookie: id=7");

        Assert.Matches(expected, Assert.Single(await larder.LogAsync("access.log")));
    }

    [Fact]
    public async Task VirtualHostWithLogsOfItsOwn_WritesOnlyThere()
    {
        await using var larder = new Hosted();
        larder.Folder.Write("www/.htaccess", "Nonsense");
        await larder.StartAsync("""
            CustomLog main.log %v
            DocumentRoot www
            <Directory www>
                AllowOverride All
            </Directory>
            <VirtualHost *>
                ServerName quiet.test
                LogLevel crit
            </VirtualHost>
            <VirtualHost *>
                ServerName own.test
                CustomLog own.log %v
                ErrorLog own-error.log
            </VirtualHost>
            """);

        await larder.AskAsync("/", "Host: quiet.test");
        await larder.AskAsync("/", "Host: own.test");

        Assert.Equal(["quiet.test"], await larder.LogAsync("main.log"));
        Assert.Equal(["own.test"], await larder.LogAsync("own.log"));
        Assert.Contains("Nonsense", Assert.Single(await larder.LogAsync("own-error.log")));
        Assert.Empty(await larder.LogAsync());
    }

    [Fact]
    public async Task LogOnAFullDisk_FailsNoRequest_AndSaysSoOnce()
    {
        Outside.Require(File.Exists("/dev/full"), "There is no /dev/full.");
        await using var origin = await Origin.StartAsync();
        await using var larder = new Hosted();
        await larder.ProxyAsync(origin.Url, "CustomLog /dev/full common");

        Assert.True(await larder.CachesAsync("/"));
        Assert.Contains("Lines are being lost from /dev/full", Assert.Single(await larder.LogAsync()));
    }
}
