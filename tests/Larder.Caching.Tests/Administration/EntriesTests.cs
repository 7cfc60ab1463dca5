using System.Text.Json.Nodes;
using static Larder.Caching.Tests.Administration.AdminSite;

namespace Larder.Caching.Tests.Administration;

public sealed class EntriesTests
{
    [Fact]
    public async Task Pages_ListEveryEntryOnce_AcrossCaches()
    {
        await using var both = await StartAsync();
        var (site, admin) = both;
        await using var other = await TestSite.StartAsync();
        foreach (var (each, name) in new[] { (site, "one"), (other, "two") })
        {
            each.Origin.Serve("*", "x", Fresh);
            await Task.WhenAll(Enumerable.Range(0, 5).Select(index => each.GetAsync($"/{name}/{index}")));
        }

        site.Engine.Open(other.Options);

        List<string[]> pages = [];
        for (var cursor = ""; cursor is not null;)
        {
            var page = await admin.JsonAsync($"/entries?limit=3&cursor={cursor}");
            pages.Add([.. page["entries"]!.AsArray().Select(entry => (string)entry!["url"]!)]);
            cursor = (string?)page["next"];
        }

        Assert.Equal([3, 3, 3, 1], pages.Select(page => page.Length));
        Assert.Equal(10, pages.SelectMany(page => page).Distinct().Count());
    }

    [Fact]
    public async Task Filters_Combine_AndBadOnesAreProblems()
    {
        await using var both = await StartAsync();
        var (site, admin) = both;
        site.Origin.Serve("/news/café", "x", "Cache-Control: max-age=5", "Cache-Tag: Front");
        site.Origin.Serve("*", "x", Fresh);
        await Task.WhenAll(site.GetAsync("/news/caf%C3%A9"), site.GetAsync("/news/b"), site.GetAsync("/c"));
        site.Advance(6);
        (string Query, string Found)[] searches =
        [
            ("", "/c /news/b /news/caf%C3%A9"), ("search=NEWS", "/news/b /news/caf%C3%A9"), ("search=caf%C3%A9", "/news/caf%C3%A9"), ("search=fron", "/news/caf%C3%A9"),
            ("tag=Front", "/news/caf%C3%A9"), ("tag=front", ""), ($"url={Root}/c", "/c"), ("state=stale", "/news/caf%C3%A9"), ($"prefix={Root}/news/&state=fresh", "/news/b"),
        ];

        await Assert.AllAsync(searches, async each => Assert.Equal(each.Found, string.Join(' ', (await admin.UrlsAsync(each.Query)).Select(url => url[Root.Length..]))));
        await Assert.AllAsync(
            ["limit=0", "limit=1001", "limit=x", "state=old", "serch=a", "tag=a&tag=b", "prefix=/news", "cursor=x", "cursor=9.", "cursor=0.!", "cursor=0.Li4v"],
            async query => AdminCalls.ProblemOf(400, await admin.GetAsync($"/entries?{query}")));
    }

    [Fact]
    public async Task Entry_GivesItsDetails_WithoutCookies()
    {
        await using var both = await StartAsync(options => (options.StoreSetCookie, options.SliceSize) = (true, 4096));
        var (site, admin) = both;
        site.Origin.Serve("/page", "hello", Fresh, "Vary: Cookie, Accept-Language", "Set-Cookie: id=secret", "Surrogate-Key: a b");
        site.Origin.Serve("/film", Sample.Bytes(40_000), Fresh, "ETag: \"1\"");
        await site.GetAsync("/page", "Cookie: id=secret", "Accept-Language: fr");
        await site.GetAsync("/film", "Range: bytes=0-99");
        await site.SettleAsync();
        site.Advance(100);

        var (page, film) = ((await admin.JsonAsync("/entries?search=page"))["entries"]![0]!, Assert.Single((await admin.JsonAsync("/entries?search=film"))["entries"]!.AsArray())!);

        Assert.Equal(
            """["http://example.com/page","http://example.com:80/page?",200,"fresh",5,100,500,["a","b"],[{"name":"accept-language","value":"fr"},{"name":"cookie","value":"(hidden)"}]]""",
            new JsonArray([.. "url key status state length age ttl tags variant".Split(' ').Select(name => page[name]!.DeepClone())]).ToJsonString());
        Assert.Contains("""{"name":"Cache-Control","value":"max-age=600"}""", page["headers"]!.ToJsonString());
        Assert.DoesNotContain("secret", page.ToJsonString());
        Assert.True(File.Exists((string?)page["file"]));
        Assert.Equal((40_000, 4096), ((int)film["length"]!, (int)film["held"]!));
    }
}
