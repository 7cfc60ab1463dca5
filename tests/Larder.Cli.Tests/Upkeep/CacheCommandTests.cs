using System.Text.Json;

namespace Larder.Cli.Tests.Upkeep;

public sealed class CacheCommandTests(ApacheCache cache) : IClassFixture<ApacheCache>
{
    [Fact]
    public async Task ListStatsAndInspect_ReadApachesCache()
    {
        var root = await cache.CopyAsync();

        var listed = await JsonAsync("ls", "http://example.com/page/1", "--cache-root", root);
        var stats = await JsonAsync("stats", "--cache-root", root);
        var inspected = await LarderProcess.RunAsync("inspect", "http://EXAMPLE.com/varied#top", "--cache-root", root);
        var missing = await LarderProcess.RunAsync("inspect", "http://example.com/nope", "--cache-root", root);

        Assert.Equal(
            ["http://example.com/page/1 1500", "http://example.com/page/10 15000", "http://example.com/page/11 16500", "http://example.com/page/12 18000"],
            listed.EnumerateArray().Select(entry => $"{entry.GetProperty("url")} {entry.GetProperty("length")}").Order(StringComparer.Ordinal));
        Assert.Equal([18, 16, 2, 2, CacheFiles.Allocated(root), CacheFiles.Tree(root).Length], Numbers(stats, "entries", "fresh", "stale", "variants", "size", "inodes"));
        Assert.Matches(@"(?s)varied \(variant 2 of 2\).*State +fresh for .*\.header\.vary/.*\.data\n.*Vary: Accept-Language", inspected.Output);
        Assert.Contains("accept-language: fr", inspected.Output, StringComparison.Ordinal);
        Assert.DoesNotContain("secret", inspected.Output, StringComparison.Ordinal);
        Assert.Equal((2, ""), (missing.ExitCode, missing.Output));
    }

    [Fact]
    public async Task Commands_FindTheDefaultFolderOfALiveServer_AndShowASlicedDocumentOnce()
    {
        await using var origin = await TestOrigin.StartAsync();
        origin.Serve("/video", Sample.Bytes(4 << 20), "Cache-Control: max-age=600", "ETag: \"1\"", "Cache-Tag: media");
        origin.Serve("/page", "text", "Cache-Control: max-age=600");
        await using var larder = await LarderProcess.StartAsync(["serve", "--origin", origin.Url, "--listen", "127.0.0.1:0"]);
        var user = new Launch { Environment = { ["XDG_CACHE_HOME"] = larder.Folder.Path } };
        await ApacheCache.AskAsync(larder, "/video", "GET", "Range: bytes=0-1048575");
        await ApacheCache.AskAsync(larder, "/page");

        var listed = await LarderProcess.RunAsync(user, "ls", "--tag", "media");
        var purged = await LarderProcess.RunAsync(user, "purge", "http://example.com/page", "http://example.com/nope", "--tag", "media", "--origin", origin.Url);

        Assert.Matches(@"^STATUS.*\n200 +fresh .* 1\.0 MiB  http://example\.com/video  \(25% of 4\.0 MiB\)\n$", listed.Output);
        Assert.Equal(new(0, "Purged: http://example.com/page\nNot cached: http://example.com/nope\nPurged: 1 entry tagged media\n", ""), purged);
        Assert.Empty(Directory.GetFiles(larder.Folder["larder"], "*.data", SearchOption.AllDirectories));
    }

    [Fact]
    public async Task Purge_TakesTheKeysShapeFromAConfiguration_AndAPrefixEndsAtItsHost()
    {
        using var folder = new TempFolder();
        var files = new CacheFiles(folder["cache"], 3, 1);
        Array.ForEach(["/a", "/img/1", "/img/2"], target => files.Put(target));
        var config = folder.Write("site.conf", $"CacheRoot {folder["cache"]}\nCacheIgnoreURLSessionIdentifiers sid\nRewriteEngine On\n");

        var purged = await JsonAsync("purge", "http://example.com/a?sid=7", "--prefix", "http://example.co", "--prefix", "http://example.com/img/1", "--config", config);

        Assert.Equal((2, true), (Numbers(purged, "count")[0], files.Has("/img/2")));
    }

    [Fact]
    public async Task AdoptThenSoftPurge_GiveApacheHitsAndRevalidations_WhoeverRunsThem()
    {
        var root = await cache.CopyAsync(valid: false);
        var files = new CacheFiles(root, 2, 1);
        await File.AppendAllTextAsync(files.DataOf("/page/2"), "more");

        var adopted = await JsonAsync("adopt", "--cache-root", root);
        await LarderProcess.RunAsync("purge", "--soft", "http://example.com/page/3", "--cache-root", root);
        var listed = await ChildProcess.RunAsync(Outside.Program("htcacheclean"), [.. ApacheCache.AsOwner, "-a", "-p", root]);

        await using var origin = await TestOrigin.StartAsync();
        origin.Serve("*", "from the origin");
        await using var apache = await ApacheCache.ServeAsync(root, origin.Url);
        Assert.Equal([18, 16, 1], Numbers(adopted, "checked", "adopted", "remaining"));
        Assert.Contains("/page/3?", listed.Output, StringComparison.Ordinal);
        Assert.Equal(Sample.Bytes(1500), (await ApacheCache.AskAsync(apache, "/page/1")).Bytes);
        Assert.Equal(("from the origin", "from the origin"), ((await ApacheCache.AskAsync(apache, "/page/2")).Body, (await ApacheCache.AskAsync(apache, "/page/3")).Body));
    }

    [Fact]
    public async Task Verify_FindsEachKindOfDamage_AndRepairLeavesOnlyWhatIsSound()
    {
        await using var site = await TestSite.StartAsync();
        var (root, body) = (site.Options.CacheRoot!, Sample.Bytes(600_000));
        site.Origin.Serve("*", body, "Cache-Control: max-age=600");
        foreach (var target in new[] { "/sound", "/flipped", "/cut", "/no-body", "/no-header", "/copied" })
        {
            await site.GetAsync(target);
        }

        await File.WriteAllBytesAsync(site.DataPathOf("/flipped"), [.. body[..^1], (byte)~body[^1]]);
        await File.WriteAllBytesAsync(site.HeaderPathOf("/cut"), (await File.ReadAllBytesAsync(site.HeaderPathOf("/cut")))[..^3]);
        await File.WriteAllBytesAsync(root + ".copy", body);
        File.Move(root + ".copy", site.DataPathOf("/copied"), overwrite: true);
        File.Delete(site.DataPathOf("/no-body"));
        File.Delete(site.HeaderPathOf("/no-header"));
        var before = CacheFiles.Tree(root);

        var found = await LarderProcess.RunAsync("verify", "--cache-root", root, "--json");
        Assert.Equal(before, CacheFiles.Tree(root));
        var repaired = await LarderProcess.RunAsync("verify", "--cache-root", root, "--repair");

        Assert.Equal(
            ["copied", "damaged-body", "damaged-header", "missing-body", "stray-body"],
            JsonElement.Parse(found.Output).GetProperty("problems").EnumerateArray().Select(problem => problem.GetProperty("problem").GetString()).Order());
        Assert.Equal((1, 0, 4), (found.ExitCode, repaired.ExitCode, site.Files().Length));
        Assert.EndsWith("Checked 4 entries: 1 adopted, 4 removed.\n", repaired.Output, StringComparison.Ordinal);
        Assert.True((await site.GetAsync("/copied")).IsHit);
    }

    [Theory]
    [InlineData("ls")]
    [InlineData("ls --json")]
    [InlineData("inspect http://example.com/%1B[2J")]
    [InlineData("inspect http://example.com/%1B[2J --json")]
    [InlineData("clean -a")]
    public async Task StoredText_IsEscaped(string command)
    {
        using var folder = new TempFolder();
        new CacheFiles(folder.Path).Put("/\e[2J", "body", 600, "X-Note: \u009b2J");

        var run = await LarderProcess.RunAsync([.. command.Split(' '), "-p", folder.Path]);

        Assert.Contains("[2J", run.Output, StringComparison.Ordinal);
        Assert.DoesNotContain(run.Output, c => char.IsControl(c) && c != '\n');
    }

    [Theory]
    [InlineData("ls", "There is no cache in ")]
    [InlineData("stats --cache-root missing", "There is no folder \"missing\".")]
    [InlineData("purge --cache-root .", "Say what to purge")]
    [InlineData("purge /page --cache-root .", "\"/page\" is not a whole URL.")]
    [InlineData("purge --all --tag a --cache-root .", "--all purges everything")]
    [InlineData("verify --config missing.conf", "missing.conf")]
    public async Task Mistake_GetsOneLine(string command, string complaint)
    {
        using var folder = new TempFolder();

        var run = await LarderProcess.RunAsync(new Launch { WorkingDirectory = folder.Path, Environment = { ["XDG_CACHE_HOME"] = folder.Path } }, command.Split(' '));

        Assert.Equal((1, ""), (run.ExitCode, run.Output));
        Assert.Contains(complaint, Assert.Single(run.Error.TrimEnd().Split('\n')), StringComparison.Ordinal);
    }

    private static long[] Numbers(JsonElement json, params string[] names) => [.. names.Select(name => json.GetProperty(name).GetInt64())];

    private static async Task<JsonElement> JsonAsync(params string[] words)
    {
        var run = await LarderProcess.RunAsync([.. words, "--json"]);
        Assert.Equal("", run.Error);
        return JsonElement.Parse(run.Output);
    }
}
