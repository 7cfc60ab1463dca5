using System.Security.Cryptography;
using System.Text.Json;

namespace Larder.Cli.Tests.Slices;

/// <summary>The real command in front of nginx, with real download tools, and with Apache and htcacheclean on its folder.</summary>
public sealed class DownloadTests : IDisposable
{
    private const int Mebibyte = 1 << 20;

    private static readonly byte[] Film = Sample.Bytes((12 * Mebibyte) + 12_345);

    private readonly TempFolder _folder = new();

    private string Root => _folder["cache"];

    public void Dispose() => _folder.Dispose();

    [Fact]
    public async Task HundredBytesOfACold200MiBFile_AskedThreeTimes_CostOneRequestAndOneSlice()
    {
        const long Middle = (100 * Mebibyte) + 5_000;
        using (var sparse = File.OpenHandle(_folder.Write("www/big.bin", ""), FileMode.Open, FileAccess.Write))
        {
            RandomAccess.SetLength(sparse, 200 * Mebibyte);
            RandomAccess.Write(sparse, Film.AsSpan(0, 100), Middle);
        }

        await using var origin = await StartOriginAsync();
        await using var larder = await LarderProcess.StartAsync(["serve", "--origin", $"{origin.Url}", "--listen", "127.0.0.1:0", "--cache-root", Root]);

        for (var i = 0; i < 3; i++)
        {
            var reply = await GetAsync(larder, "big.bin", $"Range: bytes={Middle}-{Middle + 99}");
            Assert.Equal((206, $"bytes {Middle}-{Middle + 99}/209715200"), (reply.Status, reply["Content-Range"]));
            Assert.Equal(Film[..100], reply.Bytes);
        }

        await larder.StopAsync();
        Assert.Equal(["206 1048576"], await AnswersOfAsync(origin));
        Assert.Equal([Mebibyte], Bodies().Select(path => new FileInfo(path).Length));

        var listed = Assert.Single(JsonElement.Parse((await LarderProcess.RunAsync("ls", "--cache-root", Root, "--json")).Output).EnumerateArray());
        Assert.Equal((200 * Mebibyte, Mebibyte), (listed.GetProperty("length").GetInt32(), listed.GetProperty("held").GetInt32()));
        Assert.Contains("in 1 of 200 slices", (await LarderProcess.RunAsync("inspect", "http://example.com/big.bin", "--cache-root", Root)).Output, StringComparison.Ordinal);
    }

    [Fact]
    public async Task CurlResuming_AndAria2InSegments_GetTheRightHash()
    {
        await using var origin = await StartOriginAsync();
        await using var larder = await LarderProcess.StartAsync($"Listen 127.0.0.1:0\nCustomLog /dev/stdout \"%U %>s\"\n{Directives(origin)}");
        File.Copy(_folder["www/film.bin"], _folder["www/cold.bin"]);

        // The first resumes into a cold cache, and the second into one that holds the later half.
        foreach (var have in new[] { 7_000_001, 1_234_567 })
        {
            var file = _folder.Write("resumed.bin", Film[..have]);
            await SucceedAsync("curl", "--disable", "--silent", "--show-error", "--fail", "--noproxy", "*", "-C", "-", "-o", file, $"{larder.Url}film.bin");
            AssertIsFilm(file);
        }

        Assert.Equal([$"206 {Film.Length - (6 * Mebibyte)}", $"206 {5 * Mebibyte}"], await AnswersOfAsync(origin, 2));
        foreach (var name in new[] { "film.bin", "cold.bin" })
        {
            await SucceedAsync(
                "aria2c", "--no-conf", "--no-proxy=127.0.0.1", "--max-tries=1", "--split=6", "--max-connection-per-server=6", "--min-split-size=1M", "--max-overall-download-limit=24M",
                "--file-allocation=none", "--dir", _folder["segments"], $"{larder.Url}{name}");
            AssertIsFilm(_folder[$"segments/{name}"]);
        }

        await larder.StopAsync();
        Assert.InRange(larder.Output.Split('\n').Count(line => line == "/cold.bin 206"), 2, 100);
    }

    [Fact]
    public async Task Apache_ServesNeitherASliceNorTheHead_AsTheDocument()
    {
        await using var origin = await StartOriginAsync();
        await using (var larder = await StartLarderAsync(origin))
        {
            await GetAsync(larder, "film.bin", $"Range: bytes=0-{(2 * Mebibyte) - 1}");
            await larder.StopAsync();
        }

        var keys = (await HtcachecleanAsync("-a")).Split('\n', StringSplitOptions.RemoveEmptyEntries);
        Assert.Equal(3, keys.Length);
        await using (var apache = await ApacheServer.StartAsync(Directives(origin)))
        {
            var head = await Received.ReadAsync(await apache.Client.SendAsync(Received.Request("HEAD", $"{apache.Url}film.bin", "Host: example.com"), TestContext.Current.CancellationToken));
            Assert.Equal((200, "HIT from localhost"), (head.Status, head["X-Cache"]));

            var part = await GetAsync(apache, "film.bin", "Range: bytes=5-9");
            Assert.Equal(Film[5..10], part.Bytes);

            // A slice's key has spaces, which reach a server only as escapes.
            var targets = keys.Select(key => key["http://example.com:80/".Length..].Replace(" ", "%20", StringComparison.Ordinal));
            foreach (var target in targets)
            {
                var reply = await GetAsync(apache, target);
                Assert.Equal((200, "MISS from localhost", true), (reply.Status, reply["X-Cache"], reply.Bytes.AsSpan().SequenceEqual(Film)));
            }
        }

        await using var again = await StartLarderAsync(origin);
        Assert.True((await GetAsync(again, "film.bin")).Bytes.AsSpan().SequenceEqual(Film));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Htcacheclean_EvictsSlicesOneByOne(bool haveExpired)
    {
        await using var origin = await StartOriginAsync();
        await using (var larder = await StartLarderAsync(origin))
        {
            await GetAsync(larder, "film.bin", "Range: bytes=0-", $"Lifetime: {(haveExpired ? "0s" : "1h")}");
            await GetAsync(larder, "film.bin", "Range: bytes=0-0", "Cache-Control: no-cache");
            await larder.StopAsync();
        }

        await HtcachecleanAsync("-l", "6M");

        var left = Bodies().Sum(path => new FileInfo(path).Length);
        Assert.InRange(left, 4 * Mebibyte, 6 * Mebibyte);
        await using var again = await StartLarderAsync(origin);
        Assert.True((await GetAsync(again, "film.bin")).Bytes.AsSpan().SequenceEqual(Film));
        await origin.StopAsync();

        // Among fresh entries it takes those without a body first, and slices are of no use without their document's head.
        Assert.Equal(Film.Length - (haveExpired ? left : 0), (await AnswersOfAsync(origin)).Skip(2).Sum(answer => long.Parse(answer["206 ".Length..], null)));
    }

    private static async Task<Received> GetAsync(ServerProcess server, string target, params string[] headers) =>
        await Received.ReadAsync(await server.Client.SendAsync(Received.Request("GET", $"{server.Url}{target}", ["Host: example.com", .. headers]), TestContext.Current.CancellationToken));

    private static async Task<string> SucceedAsync(string program, params string[] arguments)
    {
        var finished = await ChildProcess.RunAsync(Outside.Program(program), arguments);
        Assert.True(finished.ExitCode == 0, finished.Output + finished.Error);
        return finished.Output;
    }

    private static void AssertIsFilm(string path) => Assert.Equal(SHA256.HashData(Film), SHA256.HashData(File.ReadAllBytes(path)));

    /// <summary>The status and body length of each of the origin's answers.</summary>
    private static async Task<string[]> AnswersOfAsync(NginxServer origin, int atLeast = 1)
    {
        await Loopback.UntilAsync(() => File.ReadAllLines(origin.Folder["answers.log"]).Length >= atLeast);
        return await File.ReadAllLinesAsync(origin.Folder["answers.log"], TestContext.Current.CancellationToken);
    }

    private Task<string> HtcachecleanAsync(params string[] arguments) =>
        SucceedAsync("htcacheclean", ["-p", Root, .. Environment.IsPrivilegedProcess ? ["-u", "www-data"] : Array.Empty<string>(), .. arguments]);

    private string[] Bodies() => Directory.GetFiles(Root, "*.data", SearchOption.AllDirectories);

    private string Directives(NginxServer origin) => $"CacheRoot {ApacheServer.CacheFolder(Root)}\nCacheEnable disk /\nCacheMaxFileSize 100000000\nCacheHeader On\nProxyPass / {origin.Url}";

    private Task<LarderProcess> StartLarderAsync(NginxServer origin) => LarderProcess.StartAsync($"Listen 127.0.0.1:0\n{ApacheServer.UserLines}\n{Directives(origin)}");

    private Task<NginxServer> StartOriginAsync()
    {
        _folder.Write("www/film.bin", Film);
        return NginxServer.StartAsync(
            $"root {_folder["www"]}; expires $lifetime; access_log answers.log answers;",
            "log_format answers '$status $body_bytes_sent'; map $http_lifetime $lifetime { default $http_lifetime; '' 1h; }");
    }
}
