using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;

namespace Larder.Caching.Tests.Library;

public sealed class ErrorPageTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task ExceptionHandlersPage_IsNeitherStoredNorTakenFromTheCache(bool cacheFirst)
    {
        var fails = true;
        await using var app = await TestApp.StartAsync((test, web) =>
        {
            _ = cacheFirst ? web.UseLarder().UseExceptionHandler("/error") : web.UseExceptionHandler("/error").UseLarder();
            web.MapGet("/error", test.Page());
            web.MapGet("/a", context => fails ? throw new InvalidOperationException("broken") : test.Page()(context));
        });

        Received[] replies = [await app.GetAsync("/error"), await app.GetAsync("/a"), await app.GetAsync("/a"), await app.GetAsync("/error")];
        fails = false;

        Assert.Equal([(200, "anyone 1"), (500, "anyone 2"), (500, "anyone 3"), (200, "anyone 1")], replies.Select(reply => (reply.Status, reply.Body)));
        Assert.Equal(["anyone 1", "anyone 1"], await app.BodiesAsync("/a", "/a"));
    }

    [Theory]
    [InlineData(true, "GET", "/missing")]
    [InlineData(true, "GET", "/gone")]
    [InlineData(false, "GET", "/missing")]
    [InlineData(false, "GET", "/gone")]
    [InlineData(false, "POST", "/missing")]
    [InlineData(false, "POST", "/off")]
    public async Task StatusPage_FillsAnEmptyErrorEveryTime(bool cacheFirst, string method, string path)
    {
        await using var app = await TestApp.StartAsync((test, web) =>
        {
            _ = cacheFirst ? web.UseLarder().UseStatusCodePagesWithReExecute("/status") : web.UseStatusCodePagesWithReExecute("/status").UseLarder();
            web.Map("/status", test.Page());
            web.Map("/off", () => Results.NotFound()).DisableLarder();
            web.MapGet("/gone", (HttpResponse response) =>
            {
                response.Headers.CacheControl = TestApp.Public;
                return Results.NotFound();
            });
        });

        Received[] replies = [await app.SendAsync(method, path), await app.SendAsync(method, path), await app.GetAsync("/status")];

        Assert.Equal([(404, "anyone 1"), (404, "anyone 2"), (200, "anyone 3")], replies.Select(reply => (reply.Status, reply.Body)));
    }

    [Fact]
    public async Task ExceptionThatAStaleEntryHides_IsLogged()
    {
        await using var app = await TestApp.StartAsync((test, web) =>
            web.UseLarder().Run(context => context.Request.Headers.ContainsKey("X-Fail") ? throw new InvalidOperationException("broken") : test.Page()(context)));
        await app.GetAsync("/a");
        app.Advance(61);

        Assert.Equal("anyone 1", (await app.GetAsync("/a", "X-Fail: 1")).Body);
        await Loopback.UntilAsync(() => app.Log.Events.Count > 0);
        Assert.Contains("broken", Assert.Single(app.Log.Events).Text, StringComparison.Ordinal);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task ExceptionInTheBody_BreaksTheResponse_AndStoresNothing(bool http2)
    {
        await using var app = new TestApp { UsesHttp2 = http2 };
        await app.RunAsync(web => web.UseExceptionHandler(handler => handler.Run(app.Page())).UseLarder().Run(async context =>
        {
            await app.Page()(context);
            throw new InvalidOperationException("broken");
        }));

        await Assert.ThrowsAsync<HttpRequestException>(() => app.GetAsync("/a"));
        Assert.Empty(app.Files("*.header"));
    }

    [Fact]
    public async Task RequestTimeout_StillEndsTheHandler()
    {
        await using var app = await TestApp.StartAsync(
            (_, web) =>
            {
                web.UseRequestTimeouts().UseLarder();
                web.MapGet("/a", context => Task.Delay(Timeout.Infinite, context.RequestAborted)).WithRequestTimeout(TimeSpan.FromMilliseconds(20));
            },
            services => services.AddRequestTimeouts());

        Assert.Equal(504, (await app.GetAsync("/a")).Status);
    }
}
