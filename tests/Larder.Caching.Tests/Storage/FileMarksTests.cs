using Larder.Caching.Tests.Reliability;
using Larder.Native;
using Larder.Storage;
using Larder.Storage.Memory;
using Microsoft.AspNetCore.Http;

namespace Larder.Caching.Tests.Storage;

/// <summary>Kept entries that are confirmed each second by their files' stamps, without being read.</summary>
public sealed class FileMarksTests
{
    private readonly FailingFiles _disk = new();

    [Fact]
    public async Task UntouchedEntry_IsNotReadAgain()
    {
        await using var site = await StartAsync(1000);

        _disk.Ailment = Ailment.BadSectors;
        site.Advance(1);

        Assert.True((await site.GetAsync("/a")).IsHit);
    }

    [Theory]
    [InlineData(1000, "index", false)]
    [InlineData(1000, "index", true)]
    [InlineData(1000, "header", false)]
    [InlineData(1000, "header", true)]
    [InlineData(1000, "body", false)]
    [InlineData(1000, "body", true)]
    [InlineData(100_000, "header", true)]
    [InlineData(100_000, "body", false)]
    [InlineData(100_000, "body", true)]
    public async Task ChangeByAnotherProcess_IsNoticedWithinASecond(int length, string file, bool isOverwritten)
    {
        await using var site = await StartAsync(length);
        var name = KeptOf(site)!.Entry.Name;
        var layout = site.Store.Layout;
        var path = file == "body" ? layout.DataOf(name) : layout.HeaderOf(file == "index" ? name.Top : name);

        if (isOverwritten)
        {
            await using var stream = File.Open(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite);
            stream.Write("damage"u8);
        }
        else
        {
            File.Delete(path);
        }

        site.Advance(1);
        var reply = await site.GetAsync("/a");

        Assert.False(reply.IsHit);
        Assert.Equal(Sample.Bytes(length), reply.Bytes);
    }

    private static Kept? KeptOf(TestSite site) => site.Store.Memory.Peek(site.KeyOf("/a"), new HeaderDictionary());

    // Marks are taken only once the files' times have settled, which takes a few milliseconds of the real clock.
    private async Task<TestSite> StartAsync(int length)
    {
        Assert.SkipUnless(Libc.IsSupported, "Only Linux can examine a file without waiting.");
        var site = await TestSite.StartAsync(shape: new() { Files = _disk.Over });
        site.Origin.Serve("/a", Sample.Bytes(length), "Cache-Control: max-age=86400", "Vary: X-Flavour");
        await Loopback.UntilAsync(async () =>
        {
            site.Advance(1);
            await site.GetAsync("/a");
            return KeptOf(site) is { Marks: not FileMarks.Unknown };
        });
        return site;
    }
}
