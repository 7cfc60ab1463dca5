using Larder.Caching.Tests.Reliability;
using Larder.Native;

namespace Larder.Caching.Tests.Storage;

/// <summary>URLs whose responses are not being stored, for which the disk is asked only once a second.</summary>
public sealed class AbsenceTests
{
    private readonly FailingFiles _disk = new();

    [Fact]
    public async Task Lookup_IsNotRepeatedWithinTheSecond()
    {
        Assert.SkipUnless(Libc.IsSupported, "Only Linux can look without waiting.");
        await using var site = await StartAsync();
        var touched = new List<string>();

        _disk.Touching = touched.Add;

        Assert.Equal("private", (await site.GetAsync("/a")).Body);
        Assert.DoesNotContain(site.HeaderPathOf("/a"), touched);
    }

    [Fact]
    public async Task EntryStoredForAnotherKindOfClient_IsFoundAtOnce()
    {
        await using var site = await StartAsync("Cookie: a=b");
        site.Origin.Serve("/a", "public", "Cache-Control: public, max-age=60");

        Assert.False((await site.GetAsync("/a")).IsHit);
        Assert.True((await site.GetAsync("/a", "Cookie: a=b")).IsHit);
    }

    [Fact]
    public async Task EntryStoredByAnotherProcess_IsFoundWithinASecond()
    {
        CacheFiles.RequireServable();
        await using var site = await StartAsync();

        new CacheFiles(site.Options.CacheRoot!) { Time = site.Clock.GetUtcNow() }.Put("/a", "stored");
        site.Advance(1);

        Assert.Equal("stored", (await site.GetAsync("/a")).Body);
    }

    private async Task<TestSite> StartAsync(params string[] headers)
    {
        var site = await TestSite.StartAsync(shape: new() { Files = _disk.Over });
        site.Origin.Serve("/a", "private", "Cache-Control: no-store");
        await site.GetAsync("/a", headers);
        await site.GetAsync("/a", headers);
        return site;
    }
}
