using Larder.Rules;
using static Larder.Caching.Tests.Rules.Script;

namespace Larder.Caching.Tests.Rules.Scenarios;

/// <summary>RFC 9111 §3.</summary>
public sealed class StoringTests
{
    [Theory]
    [InlineData(200, "Cache-Control: max-age=60, No-Store", "no-store")]
    [InlineData(200, "Cache-Control: max-age=60|Cache-Control: private", "private")]
    [InlineData(200, "Cache-Control: public, s-maxage=60, private", "private")]
    [InlineData(200, "Cache-Control: max-age=60; private", "private")]
    [InlineData(200, "Cache-Control: max-age=\"60\"; no-store", "no-store")]
    [InlineData(200, "Cache-Control: max-age=60, other=\"open, private", "private")]
    [InlineData(200, "Cache-Control: max-age=60, private=\"\"", "private")]
    [InlineData(200, "Cache-Control: max-age=60, private=\"Vary\"", "private")]
    [InlineData(200, "Cache-Control: max-age=60, no-store, must-understand=no", "no-store")]
    [InlineData(299, "Cache-Control: max-age=60, no-store, must-understand", "status")]
    [InlineData(299, "Cache-Control: max-age=60, must-understand", "status")]
    [InlineData(200, Minute + "|CDN-Cache-Control: no-store", "no-store")]
    [InlineData(200, Minute + "|CDN-Cache-Control: private, max-age=\"60\"", "private")]
    [InlineData(200, "Cache-Control: no-store|CDN-Cache-Control: max-age=\"60\"", "no-store")]
    [InlineData(200, Minute + "|Vary: *", "vary-star")]
    [InlineData(200, Minute + "|Vary: Accept, *", "vary-star")]
    [InlineData(200, Minute + "|Vary:|Vary: ,*", "vary-star")]
    [InlineData(200, Minute + "|Vary: Accept Cookie", "vary-star")]
    [InlineData(200, Minute + "|Vary: x-forwarded-for", "vary-star")]
    [InlineData(200, Minute + "|Content-Type: text/event-stream", "stream")]
    [InlineData(200, "", "no-freshness")]
    [InlineData(200, "Cache-Control: public", "no-freshness")]
    [InlineData(200, "Expires: @-1|" + Tag, "already-expired")]
    [InlineData(201, "Last-Modified: @-1000", "status")]
    [InlineData(302, "Last-Modified: @-1000", "status")]
    [InlineData(403, "Last-Modified: @-1000", "status")]
    [InlineData(500, "Last-Modified: @-1000", "status")]
    [InlineData(404, Tag, "status")]
    [InlineData(412, Minute, "status")]
    [InlineData(416, Minute, "status")]
    [InlineData(428, Minute, "status")]
    [InlineData(429, Minute, "status")]
    [InlineData(431, Minute, "status")]
    [InlineData(511, Minute, "status")]
    [InlineData(206, Minute + "|Content-Range: bytes 0-2/9", "partial")]
    public async Task UnstorableResponse_ReachesItsClient_AndNotTheDisk(int status, string headers, string reason)
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(status, headers);

        Received[] replies = [await site.AskAsync(), await site.AskAsync()];

        Assert.All(replies, reply => Assert.Equal((status, "new", $"Larder; fwd=uri-miss; fwd-status={status}; detail={reason}"), (reply.Status, reply.Body, reply.CacheStatus)));
        Assert.Empty(site.Files());
    }

    [Theory]
    [InlineData("Last-Modified: @-1000", new[] { 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501 })]
    [InlineData("Last-Modified: @-1000|Cache-Control: public", new[] { 201, 302, 403, 500, 599 })]
    [InlineData(Minute, new[] { 201, 299, 302, 303, 307, 400, 499, 500, 503, 599 })]
    [InlineData("Expires: @+60", new[] { 302, 404 })]
    [InlineData("Cache-Control: max-age=60, no-store, must-understand", new[] { 200, 302, 404 })]
    public async Task Status_IsStored_WithTheLifetimeThatItNeeds(string headers, int[] statuses)
    {
        await using var site = await TestSite.StartAsync();
        foreach (var status in statuses)
        {
            var body = status == 204 ? "" : $"a {status}";
            site.Origin.Answer($"/{status}", status, body, Lines(headers));
            await site.GetAsync($"/{status}");
            await site.SettleAsync();

            var hit = await site.GetAsync($"/{status}");

            Assert.Equal((status, body, true), (hit.Status, hit.Body, hit.IsHit));
        }
    }

    [Theory]
    [InlineData("Cache-Control: max-age=60, private=\"X-User, x-token\"")]
    [InlineData("Cache-Control: max-age=60, no-cache=\"X-User\", no-cache=X-Token")]
    [InlineData("CDN-Cache-Control: max-age=60, private=\"X-User,X-Token\"")]
    public async Task QualifiedDirective_KeepsItsFieldsToTheFirstClient(string control)
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(200, $"{control}|X-User: alice|X-Token: secret|X-Other: kept");

        var (first, second) = (await site.AskAsync(), await site.AskAsync());

        Assert.Equal(("alice", "secret"), (first["X-User"], first["X-Token"]));
        Assert.Equal((true, null, null, "kept"), (second.IsHit, second["X-User"], second["X-Token"], second["X-Other"]));
        Assert.False(site.HasOnDisk("alice") || site.HasOnDisk("secret"));
    }

    [Fact]
    public async Task Fields_AreStoredAsSent_ExceptThoseOfTheConnection()
    {
        await using var site = await TestSite.StartAsync(shape: new() { InProcess = true });
        site.Answer(200, $"{Minute}|Link: <a>|Link: <b>|X-Name: café|X-Empty:|Connection: X-Hop|X-Hop: 1|Keep-Alive: timeout=5|Proxy-Authenticate: Basic|Proxy-Authentication-Info: x");
        await site.AskAsync();
        await site.RestartAsync();

        var hit = await site.AskAsync();

        Assert.Equal((true, "<a>, <b>", "café", ""), (hit.IsHit, hit["Link"], hit["X-Name"], hit["X-Empty"]));
        Assert.All(["Connection", "X-Hop", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authentication-Info"], name => Assert.Null(hit[name]));
    }

    [Theory]
    [InlineData(Limits.HeaderLine, null)]
    [InlineData(Limits.HeaderLine + 1, "headers-too-large")]
    public async Task HeaderLine_IsStoredOnlyIfApacheCanReadIt(int length, string? reason)
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(200, $"{Minute}|{"X-Long: ".PadRight(length, 'x')}");

        var (first, second) = (await site.AskAsync(), await site.AskAsync());

        Assert.Equal((reason, reason is null, length - 8), (first.Detail(), second.IsHit, second["X-Long"]!.Length));
    }

    [Theory]
    [InlineData("Cache-Control: max-age=60", false)]
    [InlineData("Cache-Control: max-age=60, proxy-revalidate", false)]
    [InlineData("Cache-Control: max-age=60, public=false", false)]
    [InlineData("Cache-Control: max-age=60, public|CDN-Cache-Control: max-age=60", false)]
    [InlineData("Cache-Control: max-age=60, public", true)]
    [InlineData("Cache-Control: max-age=60, must-revalidate", true)]
    [InlineData("Cache-Control: s-maxage=60", true)]
    public async Task ResponseToAuthorization_IsSharedOnlyIfItSaysSo(string headers, bool shared)
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(200, headers, "for alice");
        var first = await site.AskAsync("Authorization: Bearer alice-token");
        site.Answer(200, "", "for others");

        Received[] others = [await site.AskAsync("Authorization: Bearer bob-token"), await site.AskAsync()];

        Assert.Equal(shared ? null : "authorization", first.Detail());
        Assert.All(others, reply => Assert.Equal(shared ? "for alice" : "for others", reply.Body));
        Assert.False(site.HasOnDisk("-token"));
    }

    [Fact]
    public async Task RequestWithAuthorization_NeitherGetsNorDisturbsTheAnonymousEntry()
    {
        await using var site = await WarmAsync(Minute);
        site.Answer(200, Minute, "for alice");

        Assert.Equal("for alice", (await site.AskAsync("Authorization: Bearer alice")).Body);
        Assert.Equal("old", (await site.AskAsync()).Body);
    }

    [Fact]
    public async Task RequestWithNoStoreOrABody_LeavesNothingBehind()
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(200, Minute);
        var withBody = Received.Request("GET", site.Url + "/a");
        withBody.Content = new StringContent("steer");

        Received[] replies = [await site.AskAsync("Cache-Control: no-store"), await Received.ReadAsync(await site.OpenAsync(withBody))];

        Assert.Equal([("new", "request-no-store"), ("new", "request-body")], replies.Select(reply => (reply.Body, reply.Detail())));
        Assert.Empty(site.Files());
    }

    [Theory]
    [InlineData("/a?x=1", "Last-Modified: @-1000", "query-without-lifetime")]
    [InlineData("/a?", "Last-Modified: @-1000", "query-without-lifetime")]
    [InlineData("/a?x=1", "Expires: @+60", null)]
    public async Task UrlWithAQuery_NeedsAStatedLifetime(string target, string headers, string? reason)
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(200, headers);

        Assert.Equal((reason, reason is null), ((await site.GetAsync(target)).Detail(), (await site.GetAsync(target)).IsHit));
    }
}
