using System.IO.Compression;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;

namespace Larder.Caching.Tests.Library;

/// <summary>The cache beside middleware that makes or alters responses.</summary>
public sealed class NeighbourTests
{
    private const string Gzip = "Accept-Encoding: gzip";

    [Theory]
    [InlineData(true, 100, false)]
    [InlineData(true, 400_000, false)]
    [InlineData(true, 400_000, true)]
    [InlineData(false, 100, false)]
    [InlineData(false, 400_000, false)]
    [InlineData(false, 400_000, true)]
    public async Task Compression_OnEitherSide_GivesEachClientWhatItAccepts(bool cacheFirst, int length, bool http2)
    {
        var text = Convert.ToHexString(Sample.Bytes(length / 2));
        await using var app = new TestApp { UsesHttp2 = http2 };
        await app.RunAsync(
            web =>
            {
                _ = cacheFirst ? web.UseLarder().UseResponseCompression() : web.UseResponseCompression().UseLarder();
                web.MapGet("/a", (HttpResponse response) =>
                {
                    response.Headers.CacheControl = TestApp.Minute;
                    return Results.Text(text);
                });
            },
            services => services.AddResponseCompression());

        Received[] replies = [await app.GetAsync("/a"), await app.GetAsync("/a", Gzip), await app.GetAsync("/a"), await app.GetAsync("/a", Gzip)];

        Assert.Equal([null, "gzip", null, "gzip"], replies.Select(reply => reply["Content-Encoding"]));
        Assert.All(replies, reply => Assert.Equal(text, reply["Content-Encoding"] is null ? reply.Body : Inflate(reply.Bytes)));
        Assert.All(replies[2..], reply => Assert.True(reply.IsHit, reply.CacheStatus));
        Assert.Equal(text[10..20], (await app.GetAsync("/a", "Range: bytes=10-19")).Body);
        Assert.Empty(app.Log.Events);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task StaticFilesAndSendFile_AreStoredWholeAndInRanges_AndRevalidated(bool http2)
    {
        var bytes = Sample.Bytes(3_000_000);
        await using var app = new TestApp { UsesHttp2 = http2 };
        var path = app.Folder.Write("wwwroot/a.zip", bytes);
        await app.RunAsync(web =>
        {
            web.UseLarder().UseStaticFiles(new StaticFileOptions { OnPrepareResponse = file => file.Context.Response.Headers.CacheControl = TestApp.Minute });
            web.MapGet("/part", async context =>
            {
                context.Response.Headers.CacheControl = TestApp.Minute;
                await context.Response.WriteAsync("head");
                await context.Response.SendFileAsync(path, 5, 100_000);
            });
        });

        Assert.Equal(bytes[2_500_000..2_500_010], (await app.GetAsync("/a.zip", "Range: bytes=2500000-2500009")).Bytes);
        Received[] files = [await app.GetAsync("/a.zip"), await app.GetAsync("/a.zip")];
        Received[] parts = [await app.GetAsync("/part"), await app.GetAsync("/part")];
        await app.SettleAsync();
        app.Advance(61);
        var revalidated = await app.GetAsync("/a.zip");

        Assert.All([.. files, revalidated], reply => Assert.True(bytes.AsSpan().SequenceEqual(reply.Bytes)));
        Assert.All(parts, reply => Assert.True(reply.Bytes.AsSpan().SequenceEqual([.. "head"u8, .. bytes[5..100_005]])));
        Assert.Equal((true, true, "Larder; fwd=stale; fwd-status=304"), (files[1].IsHit, parts[1].IsHit, revalidated.CacheStatus));
        Assert.Equal(304, (await app.GetAsync("/a.zip", $"If-None-Match: {revalidated["ETag"]}")).Status);
        Assert.Empty(app.Log.Events);
    }

    [Theory]
    [InlineData(true, "/a", "https://one.example")]
    [InlineData(true, "/a", "https://one.example,https://two.example")]
    [InlineData(true, "/a.txt", "https://one.example")]
    [InlineData(false, "/a", "https://one.example")]
    [InlineData(false, "/a", "https://one.example,https://two.example")]
    [InlineData(false, "/a.txt", "https://one.example")]
    public async Task Cors_OnEitherSide_AnswersEachOriginForItself(bool cacheFirst, string path, string allowed)
    {
        await using var app = await TestApp.StartAsync(
            (test, web) =>
            {
                _ = cacheFirst ? web.UseLarder().UseCors() : web.UseCors().UseLarder();
                test.Folder.Write("wwwroot/a.txt", "text");
                web.UseStaticFiles(new StaticFileOptions { OnPrepareResponse = file => file.Context.Response.Headers.CacheControl = TestApp.Minute });
                web.MapGet("/a", test.Page());
            },
            services => services.AddCors(cors => cors.AddDefaultPolicy(policy => policy.WithOrigins(allowed.Split(',')))));

        foreach (var isRepeat in new[] { false, true })
        {
            foreach (var origin in new[] { null, "https://one.example", "https://two.example", "https://other.example" })
            {
                var reply = await app.GetAsync(path, origin is null ? [] : [$"Origin: {origin}"]);

                Assert.Equal(allowed.Split(',').Contains(origin) ? origin : null, reply["Access-Control-Allow-Origin"]);
                Assert.True(reply.IsHit || !isRepeat, reply.CacheStatus);
            }
        }
    }

    [Fact]
    public async Task HeaderSetInFrontOfTheCache_IsEachRequestsOwn()
    {
        var requests = 0;
        await using var app = await TestApp.StartAsync((test, web) =>
        {
            web.Use((context, next) =>
            {
                context.Response.Headers["X-Request"] = $"{++requests}";
                return next(context);
            }).UseLarder();
            web.MapGet("/a", test.Page());
        });

        Received[] replies = [await app.GetAsync("/a"), await app.GetAsync("/a")];

        Assert.Equal([("anyone 1", "1"), ("anyone 1", "2")], replies.Select(reply => (reply.Body, reply["X-Request"])));
    }

    [Fact]
    public async Task SecondUseLarder_StandsAside()
    {
        await using var app = await TestApp.StartAsync((test, web) => web.UseLarder().UseLarder().Run(test.Page()));

        Assert.Equal(["Larder; fwd=uri-miss; fwd-status=200; stored", "Larder; hit; ttl=60"], [(await app.GetAsync("/a")).CacheStatus, (await app.GetAsync("/a")).CacheStatus]);
    }

    [Fact]
    public async Task TrailersOverHttp2_ReachTheClientOfAResponseThatIsNotStored()
    {
        await using var app = new TestApp { UsesHttp2 = true };
        await app.RunAsync(web => web.UseLarder().Run(async context =>
        {
            await context.Response.WriteAsync("body");
            context.Response.AppendTrailer("X-Sum", "4");
        }));
        using var client = new HttpClient(Loopback.NewHandler()) { DefaultRequestVersion = new(2, 0), DefaultVersionPolicy = HttpVersionPolicy.RequestVersionExact };

        using var response = await client.GetAsync(app.Url);

        Assert.Equal(["4"], response.TrailingHeaders.GetValues("X-Sum"));
    }

    private static string Inflate(byte[] bytes)
    {
        using var reader = new StreamReader(new GZipStream(new MemoryStream(bytes), CompressionMode.Decompress));
        return reader.ReadToEnd();
    }
}
