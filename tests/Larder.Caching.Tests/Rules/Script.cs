using System.Globalization;
using System.Text.RegularExpressions;

namespace Larder.Caching.Tests.Rules;

/// <summary>Shorthand for tables: header lines are separated by <c>|</c>, and <c>@+60</c> is the date a minute after the test began.</summary>
internal static partial class Script
{
    public const string Minute = "Cache-Control: max-age=60", Tag = "ETag: \"1\"", Tagged = Minute + "|" + Tag;

    public static DateTimeOffset Start { get; } = new(2026, 3, 1, 12, 0, 0, TimeSpan.Zero);

    public static string Date(long seconds) => Start.AddSeconds(seconds).ToString("R", CultureInfo.InvariantCulture);

    public static string[] Lines(string text) =>
        RelativeDate().Replace(text, match => Date(long.Parse(match.Groups[1].Value, CultureInfo.InvariantCulture))).Split('|', StringSplitOptions.RemoveEmptyEntries);

    /// <summary>Starts a site whose <c>/a</c> has been asked for once, and is <c>old</c> with these headers.</summary>
    public static async Task<TestSite> WarmAsync(string headers, Action<LarderOptions>? configure = null)
    {
        var site = await TestSite.StartAsync(configure);
        site.Origin.Serve("/a", "old", Lines(headers));
        Assert.Equal("old", (await site.AskAsync()).Body);
        return site;
    }

    /// <summary>Asks for <c>/a</c>.</summary>
    public static Task<Received> AskAsync(this TestSite site, string headers = "", string method = "GET") => site.SendAsync(method, "/a", Lines(headers));

    /// <summary>Has the origin answer every request for <c>/a</c> with exactly this.</summary>
    public static void Answer(this TestSite site, int status, string headers, string body = "new") =>
        site.Origin.Answer("/a", status, status is 204 or 304 ? "" : body, Lines(headers));

    /// <summary>The reason token in Cache-Status; null if it has none.</summary>
    public static string? Detail(this Received reply) => reply.CacheStatus.Split("; detail=") is [_, var token] ? token : null;

    /// <summary>Checks that what <c>/a</c> has just stored is a hit for so many more seconds, and not one longer.</summary>
    public static async Task AssertFreshForAsync(this TestSite site, long seconds)
    {
        var calls = site.Origin.Calls;
        if (seconds > 0)
        {
            site.Advance(seconds - 1);
            Assert.Contains("; ttl=1;", (await site.AskAsync()).CacheStatus + ";", StringComparison.Ordinal);
            Assert.Equal(calls, site.Origin.Calls);
            site.Advance(1);
        }

        await site.AskAsync();
        Assert.Equal(calls + 1, site.Origin.Calls);
    }

    /// <summary>Waits for the header that a confirmation rewrites: a slow disk does not hold up the client's reply.</summary>
    public static async Task RefreshedAsync(this TestSite site, string headers = "")
    {
        using var limit = new CancellationTokenSource(Loopback.Patience);
        while (!(await site.AskAsync($"Cache-Control: only-if-cached|{headers}")).IsHit)
        {
            limit.Token.ThrowIfCancellationRequested();
        }
    }

    /// <summary>Whether any file of the cache holds a text.</summary>
    public static bool HasOnDisk(this TestSite site, string text) => site.Files().Any(file => File.ReadAllText(file, System.Text.Encoding.Latin1).Contains(text, StringComparison.Ordinal));

    [GeneratedRegex(@"@([+-]\d+)")]
    private static partial Regex RelativeDate();
}
