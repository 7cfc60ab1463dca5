using Larder.Caching.Tests.Reliability;
using Larder.Native;
using Larder.Storage;
using Larder.Storage.Memory;
using Microsoft.AspNetCore.Http;

namespace Larder.Caching.Tests.Storage;

/// <summary>Kept entries that are confirmed each second without being read: by inotify in <c>larder serve</c>, and otherwise by their files' stamps.</summary>
public sealed class KeptEntryTests
{
    private readonly FailingFiles _disk = new();

    public static MatrixTheoryData<bool, int, string, string> Changes { get; } = new([true, false], [1000, 100_000], ["index", "header", "body"], ["delete", "overwrite", "replace", "move"]);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task UntouchedEntry_IsNotReadAgain(bool isWatched)
    {
        await using var site = await StartAsync(isWatched);

        _disk.Ailment = Ailment.BadSectors;
        site.Advance(1);

        Assert.True((await site.GetAsync("/a")).IsHit);
    }

    [Fact]
    public async Task WatchedEntry_IsNotExamined_WhileOthersAreStored()
    {
        await using var site = await StartAsync(isWatched: true);
        site.Origin.Serve("/b", "other", "Cache-Control: max-age=60");
        await site.GetAsync("/b");
        var touched = new List<string>();

        _disk.Touching = touched.Add;
        site.Advance(1);

        Assert.True((await site.GetAsync("/a")).IsHit);
        Assert.Empty(touched.Intersect(FileMarks.PathsOf(KeptOf(site)!.Entry, site.Store.Layout)));
    }

    [Theory]
    [MemberData(nameof(Changes))]
    public async Task ChangeByAnotherProcess_IsNoticedWithinASecond(bool isWatched, int length, string file, string change)
    {
        await using var site = await StartAsync(isWatched, length);
        var name = KeptOf(site)!.Entry.Name;
        var layout = site.Store.Layout;
        var path = file == "body" ? layout.DataOf(name) : layout.HeaderOf(file == "index" ? name.Top : name);

        Change(path, change);
        site.Advance(1);
        var reply = await site.GetAsync("/a");

        Assert.False(reply.IsHit);
        Assert.Equal(Sample.Bytes(length), reply.Bytes);
    }

    [Theory]
    [InlineData(4, 1)]
    [InlineData(3, 1)]
    [InlineData(2, 30)]
    public async Task FolderMovedAway_IsNoticed(int levelsUp, int seconds)
    {
        await using var site = await StartAsync(isWatched: true);
        var index = site.HeaderPathOf("/a");
        var folder = Enumerable.Range(1, levelsUp - 1).Aggregate(index, (path, _) => Path.GetDirectoryName(path)!);

        Directory.Move(folder, site.Options.CacheRoot + ".old");
        site.Advance(seconds);

        Assert.False((await site.GetAsync("/a")).IsHit);
    }

    [Fact]
    public async Task LinkToTheRootTurnedElsewhere_IsNoticedWithinASecond()
    {
        using var folder = new TempFolder();
        Directory.CreateSymbolicLink(folder["link"], Directory.CreateDirectory(folder["first"]).FullName);
        await using var site = await StartAsync(isWatched: true, configure: options => options.CacheRoot = folder["link"]);

        File.Delete(folder["link"]);
        Directory.CreateSymbolicLink(folder["link"], Directory.CreateDirectory(folder["second"]).FullName);
        site.Advance(1);

        Assert.False((await site.GetAsync("/a")).IsHit);
    }

    [Fact]
    public async Task ChangeThatAFullQueueHasLost_IsNoticedWithinASecond()
    {
        await using var site = await StartAsync(isWatched: true);
        var places = int.Parse(File.ReadAllText("/proc/sys/fs/inotify/max_queued_events"), null);
        Assert.SkipWhen(places > 100_000, "The kernel's queue is too long to fill.");
        string[] names = [Path.Join(site.Options.CacheRoot, "one"), Path.Join(site.Options.CacheRoot, "two")];
        File.WriteAllText(names[0], "");
        for (var count = 0; count <= places; count++)
        {
            File.Move(names[count % 2], names[(count + 1) % 2], overwrite: true);
        }

        File.Delete(site.HeaderPathOf("/a"));
        site.Advance(1);

        Assert.False((await site.GetAsync("/a")).IsHit);
    }

    [Fact]
    public async Task EntryThatLeavesMemory_GivesItsWatchesBack()
    {
        await using var site = await StartAsync(isWatched: true);
        Assert.Equal(3, site.Store.Memory.WatchedFiles);

        site.Store.Memory.Remove(site.KeyOf("/a"));

        Assert.Equal(0, site.Store.Memory.WatchedFiles);
    }

    private static Kept? KeptOf(TestSite site) => site.Store.Memory.Peek(site.KeyOf("/a"), new HeaderDictionary());

    private static void Change(string path, string how)
    {
        switch (how)
        {
            case "delete":
                File.Delete(path);
                break;
            case "move":
                File.Move(path, path + ".old");
                break;
            case "replace":
                File.WriteAllText(path + ".new", "damage");
                File.Move(path + ".new", path, overwrite: true);
                break;
            default:
                using (var stream = File.Open(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite))
                {
                    stream.Write("damage"u8);
                }

                break;
        }
    }

    // Marks are taken only once the files' times have settled, which takes a few milliseconds of the real clock.
    private async Task<TestSite> StartAsync(bool isWatched, int length = 1000, Action<LarderOptions>? configure = null)
    {
        Assert.SkipUnless(Libc.IsSupported, "Only Linux can examine a file without waiting.");
        var site = await TestSite.StartAsync(configure, new() { Files = _disk.Over, Inline = isWatched });
        site.Origin.Serve("/a", Sample.Bytes(length), "Cache-Control: max-age=86400", "Vary: X-Flavour");
        await Loopback.UntilAsync(async () =>
        {
            site.Advance(1);
            await site.GetAsync("/a");
            return isWatched ? KeptOf(site) is { WatchedAt: not 0 } : KeptOf(site) is { Marks: not FileMarks.Unknown };
        });
        return site;
    }
}
