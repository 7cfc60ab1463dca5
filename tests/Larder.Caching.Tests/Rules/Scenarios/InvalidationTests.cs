using Larder.Rules;
using static Larder.Caching.Tests.Rules.Script;

namespace Larder.Caching.Tests.Rules.Scenarios;

/// <summary>RFC 9111 §4.4 and RFC 9110 §9.3.3.</summary>
public sealed class InvalidationTests
{
    [Theory]
    [InlineData("POST", 200, true)]
    [InlineData("POST", 303, true)]
    [InlineData("PUT", 201, true)]
    [InlineData("PATCH", 204, true)]
    [InlineData("DELETE", 204, true)]
    [InlineData("FROBNICATE", 200, true)]
    [InlineData("POST", 403, false)]
    [InlineData("DELETE", 500, false)]
    [InlineData("OPTIONS", 200, false)]
    [InlineData("PROPFIND", 207, false)]
    public async Task SuccessfulUnsafeRequest_RemovesEveryVariant(string method, int status, bool removes)
    {
        await using var site = await WarmAsync(Minute + "|Vary: X-A");
        await site.AskAsync("X-A: 1");
        site.Answer(status, "");

        var reply = await site.AskAsync("X-A: 2", method);

        Assert.Equal((status, $"Larder; fwd=method; fwd-status={status}"), (reply.Status, reply.CacheStatus));
        Assert.Equal((!removes, !removes), ((await site.AskAsync()).IsHit, (await site.AskAsync("X-A: 1")).IsHit));
    }

    [Theory]
    [InlineData(201, "Location: /a", true)]
    [InlineData(303, "Location: ../a#top", true)]
    [InlineData(200, "Content-Location: http://EXAMPLE.com:80/a", true)]
    [InlineData(200, "Location: /b|Content-Location: //example.com/a", true)]
    [InlineData(200, "Location: /%61", true)]
    [InlineData(200, "Location: http://other.example/a", false)]
    [InlineData(200, "Location: https://example.com/a", false)]
    [InlineData(200, "Content-Location: http://example.com:81/a", false)]
    [InlineData(200, "Location: a", false)]
    [InlineData(409, "Location: /a", false)]
    public async Task UrlThatTheAnswerNames_IsRemovedIfItIsOfTheSameOrigin(int status, string headers, bool removes)
    {
        await using var site = await WarmAsync(Minute);
        site.Origin.Answer("/forms/edit", status, "done", Lines(headers));

        await site.SendAsync("POST", "/forms/edit");

        Assert.Equal(!removes, (await site.AskAsync()).IsHit);
    }

    [Theory]
    [InlineData("https://www.example.org/a", true)]
    [InlineData("http://example.com/a", true)]
    [InlineData("http://www.example.org/a", false)]
    public async Task UnderCacheKeyBaseUrl_EitherNameOfTheSiteCounts(string location, bool removes)
    {
        await using var site = await WarmAsync(Minute, options => options.KeyBaseUrl = "https://WWW.example.org/");
        site.Origin.Answer("/edit", 303, "", $"Location: {location}");

        await site.SendAsync("POST", "/edit");

        Assert.Equal(!removes, (await site.AskAsync()).IsHit);
    }

    [Theory]
    [InlineData("g", "/b/c/g")]
    [InlineData("./g/", "/b/c/g/")]
    [InlineData("?y", "/b/c/d?y")]
    [InlineData("#s", "/b/c/d?q")]
    [InlineData("..", "/b/")]
    [InlineData("../../../g?a/../b", "/g?a/../b")]
    [InlineData("/%7Eg", "/%7Eg")]
    [InlineData("http://site.test:8080", "/")]
    [InlineData("http://site.test/x/../g?a:b", "/g?a:b")]
    [InlineData("http://site.test:80/g", null)]
    [InlineData("http://site.test:8080@other.test/g", null)]
    [InlineData("mailto:someone", null)]
    [InlineData("http:g", null)]
    public void Reference_IsResolvedAsWritten(string reference, string? target) =>
        Assert.Equal(target, Invalidation.SameOriginTarget(reference, "http://Site.test:8080", "/b/c/d?q", new("Site.test", Port: 8080)));

    [Fact]
    public async Task ResponseThatWasUnderWay_IsNotStoredAfterTheChange()
    {
        await using var site = await TestSite.StartAsync();
        var gate = new Gate();
        site.Origin.Map("/a", async context =>
        {
            await gate.PassAsync();
            await TestOrigin.RespondAsync(context, "old"u8.ToArray(), Minute);
        });
        var slow = site.AskAsync();
        await gate.Reached;
        site.Answer(200, Minute);

        await site.AskAsync(method: "PUT");
        gate.Open();

        Assert.Equal(("old", "purged"), ((await slow).Body, (await slow).Detail()));
        Assert.Equal("new", (await site.AskAsync()).Body);
    }

    [Theory]
    [InlineData("POST", "", Minute + "|Content-Location: /a", true)]
    [InlineData("POST", "", Minute, false)]
    [InlineData("POST", "", Minute + "|Content-Location: /b", false)]
    [InlineData("POST", "", "Last-Modified: @-1000|Content-Location: /a", false)]
    [InlineData("POST", "", Minute + "|Content-Location: /a|Set-Cookie: id=1", false)]
    [InlineData("POST", "Authorization: Bearer alice", Minute + "|Content-Location: /a", false)]
    [InlineData("POST", "Cache-Control: no-store", Minute + "|Content-Location: /a", false)]
    [InlineData("PUT", "", Minute + "|Content-Location: /a", false)]
    public async Task AnswerToAPost_ServesLaterGets_OnlyIfItSaysThatItIsTheResource(string method, string request, string response, bool stored)
    {
        await using var site = await WarmAsync(Minute);
        site.Answer(200, response, "posted");
        var answer = await site.AskAsync(request, method);
        site.Answer(200, "");

        Assert.Equal(("posted", stored ? "posted" : "new"), (answer.Body, (await site.AskAsync()).Body));
        Assert.Equal("new", (await site.AskAsync(method: "POST")).Body);
    }
}
