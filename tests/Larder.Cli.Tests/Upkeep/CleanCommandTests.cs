using System.Runtime.Versioning;

namespace Larder.Cli.Tests.Upkeep;

[UnsupportedOSPlatform("windows")]
public sealed class CleanCommandTests(ApacheCache cache) : IClassFixture<ApacheCache>
{
    [Fact]
    public async Task Daemon_DetachesCleansAtOnce_AndEndsOnSigterm()
    {
        using var folder = new TempFolder();
        var (files, pidFile) = (new CacheFiles(folder["cache"]), folder["clean.pid"]);
        files.Put("/a");

        var started = await LarderProcess.RunAsync(new Launch { WorkingDirectory = folder.Path }, "clean", "-nti", "-d120", "-pcache", "-l1", "-Pclean.pid");
        var pid = await File.ReadAllTextAsync(pidFile);
        try
        {
            Assert.Equal(new(0, "", ""), started);
            Assert.Matches(@"^\d+\n$", pid);
            Assert.Equal((UnixFileMode)0b110_100_100, File.GetUnixFileMode(pidFile));
            await Loopback.UntilAsync(() => Directory.GetFileSystemEntries(folder["cache"]) is []);
        }
        finally
        {
            await ChildProcess.RunAsync("/bin/sh", "-c", $"kill {pid}");
        }

        await Loopback.UntilAsync(() => !File.Exists(pidFile));
    }

    [Fact]
    public async Task Daemon_ThatCannotStart_SaysWhy()
    {
        using var folder = new TempFolder();

        var run = await LarderProcess.RunAsync("clean", "-d1", "-p", folder.Path, "-l1", "-P", folder["missing/pid"]);

        Assert.Equal(new(1, "", $"Could not write the pid file '{folder["missing/pid"]}': No such file or directory\n"), run);
    }

    [Fact]
    public async Task UnreadableFolder_IsSkippedWithAWarning()
    {
        var root = await cache.CopyAsync();
        var locked = Directory.CreateDirectory(Path.Join(root, "lost+found"), UnixFileMode.None).FullName;

        var run = await LarderProcess.RunAsync(["clean", .. ApacheCache.AsOwner, "-p", root, "-l1"]);
        Directory.Delete(locked);

        Assert.Equal(new(0, "", $"larder clean warning: cannot read the folder {locked}: Permission denied\n"), run);
        Assert.Empty(Directory.GetFiles(root, "*.data", SearchOption.AllDirectories));
    }

    [Fact]
    public async Task LongOption_IsRefused_WhereHtcachecleanWouldGoOnToDelete()
    {
        using var folder = new TempFolder();
        var files = new CacheFiles(folder.Path);
        files.Put("/a");

        var run = await LarderProcess.RunAsync("clean", "-p", folder.Path, "-l1", "--dry-run");

        Assert.StartsWith("larder clean: illegal option -- -dry-run\n", run.Error, StringComparison.Ordinal);
        Assert.Equal((1, true), (run.ExitCode, files.Has("/a")));
    }

    [Fact]
    public async Task Htcacheclean_CleansACacheThatLarderIsServing()
    {
        using var folder = new TempFolder();
        var (program, root, body) = (Outside.Program("htcacheclean"), ApacheServer.CacheFolder(folder["cache"]), Sample.Bytes(30_000));
        await using var origin = await TestOrigin.StartAsync();
        origin.Serve("*", body, "Cache-Control: max-age=600");
        await using var larder = await LarderProcess.StartAsync($"Listen 127.0.0.1:0\n{ApacheServer.UserLines}\nProxyPass / {origin.Url}/\nCacheRoot {root}\nCacheEnable disk /");
        for (var round = 0; round < 4; round++)
        {
            var cleaning = ChildProcess.RunAsync(program, [.. ApacheCache.AsOwner, "-t", "-p", root, "-l100K"]);
            for (var page = 0; page < 20; page++)
            {
                Assert.Equal(body, (await ApacheCache.AskAsync(larder, $"/{round}/{page % 10}")).Bytes);
            }

            await cleaning;
        }

        var last = await ChildProcess.RunAsync(program, [.. ApacheCache.AsOwner, "-tv", "-p", root, "-l100K"]);

        Assert.Contains("total entries now 3\n", last.Error, StringComparison.Ordinal);
        Assert.Equal((false, true), ((await ApacheCache.AskAsync(larder, "/new")).IsHit, (await ApacheCache.AskAsync(larder, "/new")).IsHit));
    }
}
