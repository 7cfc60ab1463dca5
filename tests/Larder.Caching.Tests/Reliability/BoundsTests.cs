using Larder.Rules;
using Microsoft.AspNetCore.Http;
using static Larder.Caching.Tests.Reliability.Scenes;

namespace Larder.Caching.Tests.Reliability;

/// <summary>The cache's own limits: at each one it works, and past it the client is served without the cache's help.</summary>
public sealed class BoundsTests
{
    [Theory]
    [InlineData("Vary names", Limits.VaryNames, true)]
    [InlineData("Vary names", Limits.VaryNames + 1, false)]
    [InlineData("line length", Limits.HeaderLine, true)]
    [InlineData("line length", Limits.HeaderLine + 1, false)]
    [InlineData("lines", Limits.HeaderLines - 10, true)]
    [InlineData("lines", Limits.HeaderLines + 1, false)]
    public async Task ResponseHeaders_AreStoredUpToTheLimits(string limit, int amount, bool isStored)
    {
        await using var site = await TestSite.StartAsync(shape: Shape("in-process"));
        site.Origin.Serve("/a", "page", limit switch
        {
            "Vary names" => [Minute, $"Vary: {string.Join(", ", Enumerable.Range(0, amount).Select(i => $"X-{i}"))}"],
            "line length" => [Minute, "X-Long: ".PadRight(amount, 'v')],
            _ => [Minute, .. Enumerable.Range(0, amount).Select(i => $"X-{i}: v")],
        });

        Received[] replies = [await site.GetAsync("/a"), await site.GetAsync("/a")];

        Assert.Equal(("page", "page", isStored), (replies[0].Body, replies[1].Body, replies[1].IsHit));
    }

    [Theory]
    [InlineData(Limits.Ranges, 206)]
    [InlineData(Limits.Ranges + 1, 200)]
    public async Task TooManyRanges_GetTheWholeDocumentOnce(int count, int status)
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", Medium, Minute);
        await site.GetAsync("/a");

        var apart = await site.GetAsync("/a", $"Range: bytes={string.Join(',', Enumerable.Range(0, count).Select(i => $"{i * 1000}-{i * 1000}"))}");
        var overlapping = await site.GetAsync("/a", $"Range: bytes={string.Join(',', Enumerable.Range(0, count).Select(i => $"{i}-"))}");

        Assert.Equal(status, apart.Status);
        AssertBody(Medium, overlapping);
    }

    [Fact]
    public async Task OversizedHeaderFile_IsAMiss_WithoutBeingRead()
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "page", Minute);
        await site.GetAsync("/a");
        using (var file = File.OpenWrite(site.HeaderPathOf("/a")))
        {
            file.SetLength(OperatingSystem.IsLinux() ? 3L << 30 : Limits.HeaderFile + 1);
        }

        Assert.Equal((false, true), ((await site.GetAsync("/a")).IsHit, (await site.GetAsync("/a")).IsHit));
    }

    [Fact]
    public async Task EndlessVariants_KeepOnlyTheNewest()
    {
        await using var site = await TestSite.StartAsync(shape: Shape("in-process"));
        site.Origin.Map("/a", context => context.SayAsync(context.Request.Headers.Cookie!, Minute, "Vary: Cookie"));

        for (var user = 0; user < Limits.Variants + 20; user++)
        {
            Assert.Equal($"{user}", (await site.GetAsync("/a", $"Cookie: {user}")).Body);
        }

        Assert.Equal(Limits.Variants, site.Files("*.data").Length);
    }

    [Fact]
    public async Task EndlessUrls_KeepTheMemoryTierWithinItsSize_AndLeaveNoOtherTrace()
    {
        await using var site = await TestSite.StartAsync(options => options.MemorySize = 100_000, Shape("in-process"));
        site.Origin.Serve("*", Medium[..4000], Minute);

        for (var page = 0; page < 100; page++)
        {
            await site.CrowdAsync(3, $"/{page}");
            await site.GetAsync($"/{page}");
        }

        // Pages that are read only a few times get the first half.
        Assert.InRange(site.Store.Memory.Bytes, 40_000, 100_000);
        await site.AssertNothingLeftAsync();
    }

    [Fact]
    public async Task FillsPastTheLimit_PassThroughUnstored()
    {
        await using var site = await TestSite.StartAsync(shape: Shape("in-process"));
        var gate = new Gate();
        site.Origin.Map("*", async context =>
        {
            TestOrigin.SetHeaders(context.Response, Minute);
            context.Response.ContentLength = 2;
            await context.Response.WriteAsync("a");
            await (context.Request.Path == "/last" ? context.Response.WriteAsync("b") : gate.PassAsync());
        });
        var open = await Task.WhenAll(Enumerable.Range(0, Limits.OpenFills).Select(page => site.OpenAsync("GET", $"/{page}")));

        var last = await site.GetAsync("/last");

        Assert.Equal(("ab", Limits.OpenFills, 0), (last.Body, site.Store.OpenDrafts, site.Files("*.header").Length));
        Assert.EndsWith($"detail={Reason.TooManyFills.Token()}", last.CacheStatus);
        gate.Open();
        Array.ForEach(open, response => response.Dispose());
        await site.AssertNothingLeftAsync(mayHaveThrown: true);
        Assert.Contains("stored", (await site.GetAsync("/last")).CacheStatus);
    }
}
