using Larder.Native;
using Larder.Storage.Files;

namespace Larder.Caching.Tests.Storage;

/// <summary>New headers, which get their name when they are whole and so need no draft.</summary>
public sealed class WholeFileTests : IDisposable
{
    private readonly TempFolder _folder = new();

    public WholeFileTests() => Assert.SkipUnless(Libc.IsSupported, "Only Linux has files without a name.");

    private FileSystem Files => FileSystem.For(_folder.Path);

    public void Dispose() => _folder.Dispose();

    [Fact]
    [System.Runtime.Versioning.SupportedOSPlatform("linux")]
    public void NewFile_HasItsBytes_AndIsItsOwnersAlone()
    {
        Assert.True(Files.TryCreateWhole(_folder["new"], "bytes"u8));

        Assert.Equal("bytes", File.ReadAllText(_folder["new"]));
        Assert.Equal(UnixFileMode.UserRead | UnixFileMode.UserWrite, File.GetUnixFileMode(_folder["new"]));
    }

    [Fact]
    public void NameThatIsTakenOrHasNoFolder_ChangesNothing()
    {
        var taken = _folder.Write("taken", "first");

        Assert.False(Files.TryCreateWhole(taken, "second"u8));
        Assert.False(Files.TryCreateWhole(_folder["missing/new"], "second"u8));

        Assert.Equal([taken], Directory.GetFileSystemEntries(_folder.Path));
        Assert.Equal("first", File.ReadAllText(taken));
    }

    [Fact]
    public async Task FillsInABurst_AreAllStored_AndGoOnChangingTheRootsTime()
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "stored", "Cache-Control: max-age=60");
        var count = 0;
        while (count < 20)
        {
            await site.GetAsync($"/a?{count++}");
        }

        var before = Directory.GetLastWriteTimeUtc(site.Options.CacheRoot!);
        var folders = Directory.GetDirectories(site.Options.CacheRoot!);

        // Only under a folder that the root has already, since a new one would change its time too.
        var targets = Enumerable.Range(0, int.MaxValue).Select(number => $"/a?more{number}").Where(target => folders.Any(site.HeaderPathOf(target).StartsWith)).Take(1);
        await Loopback.UntilAsync(() => !site.Store.HasDraftedLately);
        await site.GetAsync(targets.Single());

        Assert.True(Directory.GetLastWriteTimeUtc(site.Options.CacheRoot!) > before);
        Assert.Equal(count + 1, site.Cache.EvictionManager.Status.Entries);
        await site.RestartAsync();
        while (count > 0)
        {
            Assert.True((await site.GetAsync($"/a?{--count}")).IsHit);
        }
    }
}
