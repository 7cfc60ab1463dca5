using System.Security.Cryptography;
using System.Text.RegularExpressions;
using Larder.Cli.Tests.Configuration;

namespace Larder.Cli.Tests.Hosting;

public sealed class CommandTests : IDisposable
{
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public async Task ServeWithFlags_CachesARealSiteForCurl_AcrossARestart()
    {
        var curl = Outside.Program("curl");
        Dictionary<string, byte[]> site = new() { ["index.html"] = "<h1>Hello</h1>"u8.ToArray(), ["empty.txt"] = [], ["large.bin"] = RandomNumberGenerator.GetBytes(3_000_000) };
        foreach (var (name, bytes) in site)
        {
            _folder.Write("www/" + name, bytes);
        }

        await using var nginx = await NginxServer.StartAsync($"root {_folder["www"]}; expires 1h;");
        foreach (var verdict in new[] { "MISS", "HIT" })
        {
            await using var larder = await LarderProcess.StartAsync(
                ["serve", "--origin", nginx.Url.ToString(), "--listen", "127.0.0.1:0"], new() { Environment = { ["XDG_CACHE_HOME"] = _folder.Path } });
            foreach (var (name, bytes) in site)
            {
                var fetched = await ChildProcess.RunAsync(curl, "-sS", "--noproxy", "*", "-H", "Host: site.test", "-D", "-", "-o", _folder["got"], $"{larder.Url}{name}");

                Assert.Contains($"X-Cache: {verdict}", fetched.Output);
                Assert.Equal(bytes, File.ReadAllBytes(_folder["got"]));
            }

            await nginx.StopAsync();
            var admin = await larder.AdminUrlAsync();
            Assert.Equal(new(0, $"Caching in {_folder.Path}/larder/http-127.0.0.1-{nginx.Port}\nListening on http://127.0.0.1:{larder.Port}\nDashboard on http://127.0.0.1:{admin.Port}\n", ""), await larder.StopAsync());
        }
    }

    [Theory]
    [InlineData("On", true)]
    [InlineData("Off", false)]
    public async Task Sendfile_IsVisibleInStrace_OnlyWhenEnabled(string setting, bool expected)
    {
        var body = Convert.ToHexString(RandomNumberGenerator.GetBytes(1_000_000));
        await using var origin = await Origin.StartAsync(context => Origin.Answer(context, body));
        await using var larder = await LarderProcess.StartAsync(
            $"Listen 127.0.0.1:0\nPidFile pid\nCacheRoot cache\nCacheEnable disk /\nCacheMaxFileSize 1G\nProxyPass / {origin.Url}\nEnableSendfile {setting}\n" +
            $"<Location />\nEnableSendfile {(expected ? "Off" : "On")}\n</Location>",
            new() { Under = [Outside.Program("strace"), "-f", "--seccomp-bpf", "-e", "trace=sendfile", "-o", _folder["trace"]] });

        for (var i = 0; i < 3; i++)
        {
            Assert.Equal(body, await larder.Client.GetStringAsync("/"));
        }

        await ChildProcess.RunAsync("/bin/sh", "-c", $"kill {File.ReadAllText(larder.Folder["pid"])}");
        await larder.Process.WaitAsync();
        Assert.Equal((expected, 1), (File.ReadAllText(_folder["trace"]).Contains("sendfile(", StringComparison.Ordinal), origin.Requests.Count));
    }

    [Fact]
    public async Task Init_PrintsAConfigurationWithoutProblems()
    {
        var root = _folder["my \"café\" cache"];

        var loaded = Loaded.Text((await LarderProcess.RunAsync("init", "--origin", "https://example.com/base", "--listen", "81", "--cache-root", root)).Output);

        var (settings, cache) = (loaded.Main, loaded.Main.Cache);
        Assert.Empty(loaded.Problems.All);
        Assert.Equal(("127.0.0.1:81", "https://example.com", "/base/", true), ($"{settings.Listen[0]}", settings.ProxyPass[0].Origin, settings.ProxyPass[0].OriginPath, settings.EnableSendfile));
        Assert.Equivalent(new LarderOptions { CacheRoot = root, Header = true }, cache);
    }

    [Fact]
    public async Task Check_ListsProblemsOrSaysWhatItUnderstood_AndCreatesNothing()
    {
        var good = _folder.Write("good.conf", $"Listen 127.0.0.1:8080\nErrorLog e.log\nProxyPass / http://127.0.0.1:3000/\nCacheRoot {_folder["cache"]}\n<IfDefine ON>\nCacheEnable disk /\n</IfDefine>");
        var bad = _folder.Write("bad.conf", "CacheRot /x\nUser no-such-user-here");

        var (passed, failed) = (await LarderProcess.RunAsync("check", "--config", good, "-D", "ON"), await LarderProcess.RunAsync("check", "--config", bad));

        Assert.Equal((0, ""), (passed.ExitCode, passed.Error));
        Assert.StartsWith("Syntax OK\nlocalhost on 127.0.0.1:8080\n  / from http://127.0.0.1:3000/\n", passed.Output);
        Assert.Contains($"cached in {_folder["cache"]}", passed.Output);
        Assert.Equal(
            new(1, "", $"{bad}:1: error: unknown directive CacheRot. Did you mean CacheRoot?\n{bad}:2: error: User names \"no-such-user-here\", and this machine has no such user.\n2 errors.\n"),
            failed);
        Assert.Equal([bad, good], Directory.GetFileSystemEntries(_folder.Path).Order());
    }

    [Fact]
    public async Task BusyPortOrUnwritableCache_IsOneClearLine()
    {
        using var taken = new WireOrigin();
        var blocked = Path.Combine(_folder.Write("file", ""), "cache");

        var busy = await LarderProcess.RunAsync("serve", "--origin", $"{taken.Url}", "--listen", taken.Url.Authority, "--cache-root", _folder["cache"]);
        var unwritable = await LarderProcess.RunAsync("serve", "--origin", $"{taken.Url}", "--listen", "0", "--cache-root", blocked);

        Assert.Equal(new(1, "", $"larder: error: cannot listen on {taken.Url.Authority}: the port is in use. Stop the program that has it, or choose another.\n"), busy);
        Assert.Equal(1, unwritable.ExitCode);
        Assert.Matches($"^larder: error: .*{Regex.Escape(blocked)}.*\n$", unwritable.Error);
    }

    [Theory]
    [InlineData("serve", "--origin URL, or --config FILE")]
    [InlineData("serve --origin localhost:3000", "--origin takes a URL that starts with http://")]
    [InlineData("serve --config a.conf --listen 80", "cannot be combined with --config")]
    [InlineData("init --max-size 1.5G", "--max-size takes a whole number")]
    public async Task BadFlags_SayWhatIsWanted(string command, string expected)
    {
        var result = await LarderProcess.RunAsync(command.Split(' '));

        Assert.NotEqual(0, result.ExitCode);
        Assert.Contains(expected, result.Error);
    }

    [Fact]
    public async Task EveryHelp_HasAnExample()
    {
        var overview = (await LarderProcess.RunAsync("--help")).Output;
        var commands = Regex.Matches(overview.Split("Commands:")[1].Split("Examples:")[0], @"(?m)^  (\w+)").Select(match => match.Groups[1].Value).ToArray();

        Assert.Contains("serve", commands);
        await Assert.AllAsync(commands, async command => Assert.Matches($"(?s)Examples?:.*larder {command}", (await LarderProcess.RunAsync(command, "--help")).Output));
    }

    [Fact]
    public async Task Demo_TurnsAMissIntoAHit_AndLeavesNothingBehind()
    {
        await using var demo = await LarderProcess.StartAsync(["demo", "--listen", "0"], new() { Environment = { ["TMPDIR"] = _folder.Path } });

        var (miss, hit) = (await Wire.AskAsync(demo.Port, "/report"), await Wire.AskAsync(demo.Port, "/report"));

        Assert.Equal(("MISS", "HIT", miss.Body), (miss.Verdict, hit.Verdict, hit.Body));
        Assert.Equal(0, (await demo.StopAsync()).ExitCode);
        Assert.Empty(Directory.GetFileSystemEntries(_folder.Path));
    }
}
