using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.HttpOverrides;
using Microsoft.AspNetCore.Rewrite;

namespace Larder.Caching.Tests.Library;

/// <summary>Middleware that changes a request's URL, on either side of the cache.</summary>
public sealed class KeyTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task PathBase_IsPartOfTheKey(bool cacheFirst)
    {
        await using var app = await StartAsync(cacheFirst, web => web.UsePathBase("/shop"));

        Assert.Equal(["http://example.com/shop|/a 1", "http://example.com|/a 2", "http://example.com/shop|/a 1"], await app.BodiesAsync("/shop/a", "/a", "/shop/a"));
        Assert.Equal(1, (await app.Cache.PurgeUrlAsync(TestApp.Site + "/shop/a")).Count);
    }

    [Theory]
    [InlineData(true, "/old/1")]
    [InlineData(false, "/new?id=1")]
    public async Task RewrittenUrl_IsStoredUnderWhatTheCacheSaw(bool cacheFirst, string storedAs)
    {
        await using var app = await StartAsync(cacheFirst, web => web.UseRewriter(new RewriteOptions().AddRewrite(@"^old/(\d)", "new?id=$1", true)));

        Assert.Equal(["http://example.com|/new?id=1 1", "http://example.com|/new?id=2 2", "http://example.com|/new?id=1 1"], await app.BodiesAsync("/old/1", "/old/2", "/old/1"));
        Assert.Equal(1, (await app.Cache.PurgeUrlAsync(TestApp.Site + storedAs)).Count);
    }

    [Fact]
    public async Task RewriteThatDependsOnAHeader_KeepsItsResultsApart()
    {
        await using var app = await StartAsync(cacheFirst: false, web => web.Use((context, next) =>
        {
            context.Request.Path = $"/{context.Request.Headers["X-Tenant"]}{context.Request.Path.Value}";
            return next(context);
        }));

        Received[] replies = [await app.GetAsync("/a", "X-Tenant: x"), await app.GetAsync("/a", "X-Tenant: y"), await app.GetAsync("/a", "X-Tenant: x")];

        Assert.Equal(["http://example.com|/x/a 1", "http://example.com|/y/a 1", "http://example.com|/x/a 1"], replies.Select(reply => reply.Body));
    }

    [Theory]
    [InlineData("/x/../a%2541", "/a%41", "/aA 1")]
    [InlineData("/a%2541", "/a%41", "/aA 1")]
    [InlineData("/x/../a%3Fb", "/a?b", "/a?b 1")]
    [InlineData("/x/../a", "/a", "/a 1")]
    public async Task TwoSpellings_ShareAnEntryOnlyIfTheApplicationSeesOneUrl(string first, string second, string expected)
    {
        await using var app = await StartAsync(cacheFirst: true, _ => { });
        await app.GetAsync(first);

        var reply = await app.GetAsync(second);

        Assert.Equal(($"http://example.com|{expected}", second == "/a"), (reply.Body, reply.IsHit));
    }

    [Theory]
    [InlineData("X-Forwarded-Host: other.example", "http://other.example|/a")]
    [InlineData("X-Forwarded-Proto: https", "https://example.com|/a")]
    [InlineData("X-Forwarded-Prefix: /p", "http://example.com/p|/a")]
    public async Task ForwardedHeaders_InFrontOfTheCache_ChooseTheKey_AndBehindIt_KeepTheResponseOut(string header, string seen)
    {
        foreach (var cacheFirst in new[] { false, true })
        {
            await using var app = await StartAsync(cacheFirst, web => web.UseForwardedHeaders(new() { ForwardedHeaders = ForwardedHeaders.All }));

            Received[] replies = [await app.GetAsync("/a", header), await app.GetAsync("/a", header), await app.GetAsync("/a")];

            Assert.Equal([$"{seen} 1", $"{seen} {(cacheFirst ? 2 : 1)}", $"http://example.com|/a {(cacheFirst ? 3 : 2)}"], replies.Select(reply => reply.Body));
            Assert.Equal(cacheFirst ? ["ForwardingBehindCache"] : [], app.Logged);
        }
    }

    [Fact]
    public async Task ApplicationAskedTwiceForOneRequest_SeesTheSameUrlBothTimes()
    {
        var body = Sample.Bytes(20_000);
        await using var app = new TestApp { Settings = { ["Larder:SliceSize"] = "4K" } };
        await app.RunAsync(web =>
        {
            web.UseLarder().UseRewriter(new RewriteOptions().AddRewrite("^(.*)$", "files/$1", true));
            web.MapGet("/files/a", (HttpResponse response) =>
            {
                response.Headers.CacheControl = TestApp.Minute;
                return Results.Bytes(body, entityTag: new("\"1\""), enableRangeProcessing: true);
            });
        });

        Assert.Equal(body[^100..], (await app.GetAsync("/a", "Range: bytes=-100")).Bytes);
        Assert.Equal(body, (await app.GetAsync("/a")).Bytes);
    }

    [Fact]
    public async Task MiddlewareThatTriesASecondPath_GetsThatPathsResponse()
    {
        await using var app = await TestApp.StartAsync((test, web) =>
        {
            web.Use(async (context, next) =>
            {
                await next(context);
                if (context.Response is { StatusCode: 404, HasStarted: false })
                {
                    context.Response.Clear();
                    context.Request.Path = "/index.txt";
                    await next(context);
                }
            });
            test.Folder.Write("wwwroot/index.txt", "home");
            web.UseLarder().UseStaticFiles();
        });

        Assert.Equal(["home", "home"], await app.BodiesAsync("/deep/link", "/deep/link"));
    }

    private static Task<TestApp> StartAsync(bool cacheFirst, Action<WebApplication> other) => TestApp.StartAsync((test, web) =>
    {
        Action<WebApplication> cache = it => it.UseLarder();
        (cacheFirst ? cache + other : other + cache)(web);
        web.Run(context =>
        {
            var request = context.Request;
            context.Response.Headers.CacheControl = TestApp.Minute;
            return context.Response.WriteAsync($"{request.Scheme}://{request.Host}{request.PathBase}|{request.Path.Value}{request.QueryString} {test.Count(context)}");
        });
    });
}
