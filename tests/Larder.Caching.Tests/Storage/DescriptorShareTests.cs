using Larder.Caching.Tests.Reliability;
using Larder.Native;
using Larder.Storage.Memory;

namespace Larder.Caching.Tests.Storage;

public sealed class DescriptorShareTests
{
    [Theory]
    [InlineData(1024, 1, 128)]
    [InlineData(8192, 1, 4096)]
    [InlineData(20_000, 2, 5000)]
    [InlineData(20_000, 9, 2500)]
    [InlineData(1 << 20, 1, 16_384)]
    [InlineData(long.MaxValue, 1, 16_384)]
    public void GenerousShare_IsHalfOfAnAmpleLimit_AmongAllCaches(long limit, int caches, long share) => Assert.Equal(share, DescriptorShare.Generous(limit, caches));

    [Fact]
    public async Task WhenClientsNeedDescriptors_FilesAreClosed_AndTheirEntriesAreStillHits()
    {
        Assert.SkipUnless(Libc.IsSupported, "Only Linux says how many are in use.");
        var disk = new FailingFiles();
        await using var site = await TestSite.StartAsync(shape: new() { Files = disk.Over, Inline = true });
        site.Origin.Serve("/a", Sample.Bytes(20_000), "Cache-Control: max-age=60");
        string[] targets = ["/a?1", "/a?2", "/a?3"];
        await Loopback.UntilAsync(async () =>
        {
            await Task.WhenAll(targets.Select(target => site.GetAsync(target)));
            return site.Store.Memory.OpenFiles == targets.Length;
        });

        disk.Limit = 8;
        site.Engine.YieldDescriptors();

        Assert.InRange(site.Store.Memory.OpenFiles, 0, 1);
        Assert.All(await Task.WhenAll(targets.Select(target => site.GetAsync(target))), reply => Assert.True(reply.IsHit));
    }
}
