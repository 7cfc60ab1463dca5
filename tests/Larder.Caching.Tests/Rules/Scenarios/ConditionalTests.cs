using static Larder.Caching.Tests.Rules.Script;

namespace Larder.Caching.Tests.Rules.Scenarios;

/// <summary>A client's own conditions (RFC 9110 §13; RFC 9111 §4.3.2).</summary>
public sealed class ConditionalTests
{
    private const string Validated = Tagged + "|Last-Modified: @-1000";

    [Theory]
    [InlineData(Validated, "If-None-Match: \"1\"", 304)]
    [InlineData(Validated, "If-None-Match: W/\"1\"", 304)]
    [InlineData(Validated, "If-None-Match: \"0,\" , \"1\"", 304)]
    [InlineData(Validated, "If-None-Match: *", 304)]
    [InlineData(Validated, "If-None-Match: \"2\"", 200)]
    [InlineData(Validated, "If-None-Match: 1", 200)]
    [InlineData(Minute + "|ETag: W/\"é\"", "If-None-Match: \"é\"", 304)]
    [InlineData(Validated, "If-Modified-Since: @-1000", 304)]
    [InlineData(Validated, "If-Modified-Since: Sunday, 01-Mar-26 11:59:00 GMT", 304)]
    [InlineData(Validated, "If-Modified-Since: @-1001", 200)]
    [InlineData(Validated, "If-Modified-Since: soon", 200)]
    [InlineData(Minute, "If-Modified-Since: @+0", 304)]
    [InlineData(Minute, "If-Modified-Since: @-1", 200)]
    [InlineData(Validated, "If-None-Match: \"2\"|If-Modified-Since: @-1000", 200)]
    [InlineData(Validated, "If-None-Match: \"1\"|If-Modified-Since: @-2000", 304)]
    [InlineData(Validated, "If-None-Match: \"1\"|Range: bytes=0-0", 304)]
    [InlineData(Validated, "If-Match: \"1\"|If-Unmodified-Since: @-2000", 200)]
    [InlineData(Validated, "If-Match: *|If-None-Match: \"1\"", 304)]
    [InlineData(Validated, "If-Unmodified-Since: @-1000", 200)]
    [InlineData(Validated, "Range: bytes=0-0|If-Range: \"1\"", 206)]
    [InlineData(Validated, "Range: bytes=0-0|If-Range: @-1000", 206)]
    [InlineData(Validated, "Range: bytes=0-0|If-Range: \"2\"", 200)]
    [InlineData(Validated, "Range: bytes=0-0|If-Range: W/\"1\"", 200)]
    [InlineData(Validated, "Range: bytes=0-0|If-Range: @-999", 200)]
    [InlineData(Minute + "|Last-Modified: @+0", "Range: bytes=0-0|If-Range: @+0", 200)]
    public async Task Condition_IsAnsweredFromAFreshEntry(string stored, string conditions, int status)
    {
        await using var site = await WarmAsync(stored);

        var reply = await site.AskAsync(conditions);

        Assert.Equal((status, status switch { 200 => "old", 206 => "o", _ => "" }, true, 1), (reply.Status, reply.Body, reply.IsHit, site.Origin.Calls));
    }

    [Theory]
    [InlineData("If-Match: \"2\"")]
    [InlineData("If-Match: W/\"1\"")]
    [InlineData("If-Match: \"2\"|If-None-Match: \"1\"")]
    [InlineData("If-Unmodified-Since: @-1001")]
    public async Task PreconditionThatDoesNotHold_IsLeftToTheOrigin(string conditions)
    {
        await using var site = await WarmAsync(Validated);
        site.Answer(412, Minute);

        var reply = await site.AskAsync(conditions);

        Assert.Equal((412, "precondition"), (reply.Status, reply.Detail()));
        Assert.All(Lines(conditions).Select(line => line.Split(": ")), parts => Assert.Equal(parts[1], site.Origin.Seen[1].Headers[parts[0]]));
        Assert.Equal("old", (await site.AskAsync()).Body);
    }

    [Fact]
    public async Task NotModified_CarriesWhatACacheFurtherOnNeeds()
    {
        await using var site = await WarmAsync(Tagged + "|Expires: @+60|Vary: Accept|Content-Location: /a.txt|Content-Type: text/plain");
        site.Advance(3);

        var reply = await site.AskAsync("If-None-Match: \"1\"");

        Assert.Equal(
            ["\"1\"", "max-age=60", Date(60), Date(0), "Accept", "/a.txt", "3", null],
            ((string[])["ETag", "Cache-Control", "Expires", "Date", "Vary", "Content-Location", "Age", "Content-Type"]).Select(name => reply[name]));
    }

    [Fact]
    public async Task StoredError_IgnoresConditions()
    {
        await using var site = await TestSite.StartAsync();
        site.Answer(404, Validated);
        await site.AskAsync();

        var reply = await site.AskAsync("If-None-Match: \"1\"");

        Assert.Equal((404, "new", true), (reply.Status, reply.Body, reply.IsHit));
    }

    [Theory]
    [InlineData("If-None-Match: \"1\"", 304)]
    [InlineData("If-Modified-Since: @-1000", 304)]
    [InlineData("If-None-Match: \"0\"", 200)]
    public async Task ConditionOnAColdCache_FillsIt_AndIsStillAnswered(string condition, int status)
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "whole", Lines(Validated));

        var (first, second) = (await site.AskAsync(condition), await site.AskAsync());

        Assert.Equal((status, "Larder; fwd=uri-miss; fwd-status=200; stored"), (first.Status, first.CacheStatus));
        Assert.Equal(("whole", 1), (second.Body, site.Origin.Calls));
    }

    [Fact]
    public async Task ConditionOnAnUnstorableUrl_IsAnswered_AndThenGoesToTheOrigin()
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "mine", "Cache-Control: private", Tag);

        Received[] replies = [await site.AskAsync("If-None-Match: \"1\""), await site.AskAsync("If-None-Match: \"1\"")];

        Assert.Equal([304, 304], replies.Select(reply => reply.Status));
        Assert.Equal(["", "\"1\""], site.Origin.Seen.Select(seen => seen.Headers.IfNoneMatch.ToString()));
    }

    [Theory]
    [InlineData("\"1\"", "\"1\"", 304, "")]
    [InlineData("\"0\"", "\"1\"", 200, "old")]
    [InlineData("\"1\"", "\"2\"", 200, "new")]
    [InlineData("\"2\"", "\"2\"", 304, "")]
    public async Task ConditionOnAStaleEntry_IsJudgedAfterRevalidation(string clientHas, string originHas, int status, string body)
    {
        await using var site = await WarmAsync(Tagged);
        site.Advance(60);
        site.Origin.Serve("/a", "new", Minute, $"ETag: {originHas}");

        var reply = await site.AskAsync($"If-None-Match: {clientHas}");

        Assert.Equal((status, body, originHas, "\"1\""), (reply.Status, reply.Body, reply["ETag"], site.Origin.Seen[1].Headers.IfNoneMatch.ToString()));
    }
}
