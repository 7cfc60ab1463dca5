using Larder.Upkeep;
using static Larder.Caching.Tests.Slices.Sliced;

namespace Larder.Caching.Tests.Slices;

/// <summary>Several clients, slow clients, and a cache that changes under a transfer.</summary>
public sealed class SharingTests
{
    private const int Clients = 12;

    [Theory]
    [InlineData("25000-45000", "20000-49999")]
    [InlineData("-100", "0-0 100000-104999")]
    public async Task ConcurrentClientsOfAColdDocument_ShareItsFetches(string range, string asked)
    {
        await using var site = await StartAsync();
        var gate = Hold(site);

        var replies = Enumerable.Range(0, Clients).Select(_ => site.GetAsync(Target, $"Range: bytes={range}")).ToArray();
        await site.JoinedAsync(Clients - 1);
        gate.Open();

        Assert.All(await Task.WhenAll(replies), reply => Same(range == "-100" ? Film.AsMemory(^100..) : Film.AsMemory(25_000..45_001), reply.Bytes));
        await site.HeldAsync();
        Assert.Equal(asked, site.Asked());
    }

    [Fact]
    public async Task ConcurrentClientsOfAGap_ShareOneRequest_WhichOutlivesItsOwnClient()
    {
        await using var site = await StartAsync();
        await site.ExpectAsync(Film, 0, 1);
        var gate = HoldAfterTenBytes(site);
        var first = await site.OpenAsync("GET", Target, "Range: bytes=20000-59999");

        var others = Enumerable.Range(0, Clients).Select(i => site.ExpectAsync(Film, 30_000 + (i * 2_000), 60_000)).ToArray();
        await Loopback.UntilAsync(() => site.Cache.SliceRuns.Count().Waiting == Clients);
        first.Dispose();
        gate.Open();

        await Task.WhenAll(others);
        Assert.Equal(("0 2 3 4 5", "20000-59999"), (await site.HeldAsync(), site.Asked(1)));
    }

    [Fact]
    public async Task DocumentReplacedWhileAClientWaitsForItsFirstSlice_StartsTheReplyAgain()
    {
        await using var site = await StartAsync();
        await site.ExpectAsync(Film, 0, 1);
        var gate = HoldAfterTenBytes(site);
        using var first = await site.OpenAsync("GET", Target, "Range: bytes=20000-39999");
        var second = site.ExpectAsync(Remake, 30_000, 31_000);
        await Loopback.UntilAsync(() => site.Cache.SliceRuns.Count().Waiting == 1);

        site.Origin.Serve(Target, Remake, Minute, V2);
        await site.Cache.PurgeAsync(new(PurgeKind.Url, site.KeyOf(Target)));
        gate.Open();

        Assert.Equal("\"v2\"", (await second)["ETag"]);
        Same(Film.AsMemory(20_000..40_000), (await first.DrainAsync()).Bytes);
    }

    [Fact]
    public async Task FetchThatHangs_HoldsOthersOnlyForLockMaxAge()
    {
        await using var site = await StartAsync(configure: options => options.FetchTimeout = TimeSpan.FromDays(1));
        await site.ExpectAsync(Film, 0, 1);
        var gate = Hold(site);
        var stuck = site.ExpectAsync(Film, 20_000, 20_001);
        await gate.Reached;
        site.Origin.Serve(Target, Film, Minute, V1);

        var other = site.ExpectAsync(Film, 20_000, 20_001, "Cache-Control: max-stale");
        await Loopback.UntilAsync(() =>
        {
            site.Advance(1);
            return other.IsCompleted;
        });

        await other;
        Assert.False(stuck.IsCompleted);
        gate.Open();
        await stuck;
    }

    [Theory]
    [InlineData("Set-Cookie: id=ann")]
    [InlineData("Cache-Control: private")]
    [InlineData("Cache-Control: no-store")]
    public async Task RangeThatIsOneClientsOwn_IsNotStored(string header)
    {
        await using var site = await StartAsync();
        site.Origin.Serve(Target, Film, V1, header, Minute);

        var cold = await site.ExpectAsync(Film, 25_000, 25_100);

        Assert.Equal((header.StartsWith("Set", StringComparison.Ordinal) ? "id=ann" : null, ""), (cold["Set-Cookie"], await site.HeldAsync()));
        Assert.Empty(site.Files());
    }

    [Theory]
    [InlineData("Set-Cookie: id=ann", "0")]
    [InlineData("Cache-Control: private", "")]
    public async Task GapThatIsOneClientsOwn_GoesToNobodyElse(string header, string held)
    {
        await using var site = await StartAsync();
        await site.ExpectAsync(Film, 0, 1);
        var gate = new Gate();
        site.Origin.Map(Target, async context =>
        {
            await gate.PassAsync();
            await TestOrigin.RespondAsync(context, context.Request.Headers.Cookie == "ann" ? Remake : Film, Minute, V1, header);
        });
        var ann = site.ExpectAsync(Remake, 20_000, 50_000, "Cookie: ann");
        await gate.Reached;

        var others = Enumerable.Range(0, Clients).Select(_ => site.ExpectAsync(Film, 20_000, 50_000)).ToArray();
        gate.Open();

        Assert.All(await Task.WhenAll([ann, .. others]), reply => Assert.Null(reply["Set-Cookie"]));
        Assert.Equal(held, await site.HeldAsync());
    }

    [Theory]
    [InlineData("bytes=25000-45000", "Set-Cookie: id=ann")]
    [InlineData("bytes=-100", "Set-Cookie: id=ann")]
    [InlineData("bytes=25000-45000", "Cache-Control: private")]
    public async Task RangeThatMiddlewareInFrontMakesPrivate_IsNotStored(string range, string header)
    {
        await using var site = await StartAsync(shape: new()
        {
            InProcess = true,
            InFront = context => context.Response.OnStarting(() =>
            {
                TestOrigin.SetHeaders(context.Response, header);
                return Task.CompletedTask;
            }),
        });

        var reply = await site.GetAsync(Target, $"Range: {range}");

        Same(range == "bytes=-100" ? Film.AsMemory(^100..) : Film.AsMemory(25_000..45_001), reply.Bytes);
        await site.HeldAsync();
        Assert.Empty(site.Files());
    }

    [Fact]
    public async Task ClientWithCredentials_NeitherFillsNorReadsSlices_ThatAreNotPublic()
    {
        await using var site = await StartAsync();
        site.Origin.Map(Target, context => TestOrigin.RespondAsync(context, context.Request.Headers.Authorization.Count > 0 ? Remake : Film, Minute, V1));
        await site.ExpectAsync(Film, 0, 1);

        await site.ExpectAsync(Remake, 0, 30_000, "Authorization: Bearer ann");

        Assert.Equal("0", await site.HeldAsync());
        await site.ExpectAsync(Film, 0, 30_000);
    }

    [Theory]
    [InlineData(403)]
    [InlineData(302)]
    public async Task RefusalOfOneClient_IsItsOwn(int status)
    {
        await using var site = await StartAsync();
        await site.ExpectAsync(Film, 0, 1);
        var gate = new Gate();
        site.Origin.Map(Target, async context =>
        {
            await gate.PassAsync();
            context.Response.StatusCode = context.Request.Headers.Cookie == "expired" ? status : 200;
            await (context.Response.StatusCode == 200 ? TestOrigin.RespondAsync(context, Film, Minute, V1) : Task.CompletedTask);
        });
        var refused = site.GetAsync(Target, "Range: bytes=20000-20001", "Cookie: expired");
        await gate.Reached;

        var other = site.ExpectAsync(Film, 20_000, 20_002);
        gate.Open();

        Assert.Equal((status, 206), ((await refused).Status, (await other).Status));
        Assert.Equal("0 2", await site.HeldAsync());
    }

    [Fact]
    public async Task ClientThatPausesAndLeaves_CostsOnlyWhatWasFetchedAhead()
    {
        await using var site = await StartEpicAsync();

        using (await site.OpenAsync("GET", Target, "Range: bytes=0-"))
        {
            await Loopback.UntilAsync(() => site.Files("*.data").Length > 8);
        }

        await site.HeldAsync();
        Assert.InRange(site.SliceFiles().Count, 9, 30);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task PausedClient_HoldsUpNobody_AndStillGetsEveryByte(bool diskFails)
    {
        await using var site = await StartEpicAsync();
        await site.ExpectAsync(Epic, 0, 1);
        await site.HeldAsync();
        if (diskFails)
        {
            site.Store.ReportWriteFailure(new IOException("No space left on device"));
        }

        using var paused = await site.OpenAsync("GET", Target);

        // Where nothing is stored, a reader that shares a slice with the paused one waits for it until CacheLockMaxAge.
        var other = site.ExpectAsync(Epic, 5 * Mebibyte, Epic.Length, "Cache-Control: max-stale");
        while (await Task.WhenAny(other, Task.Delay(diskFails ? 500 : Timeout.Infinite, Cancellation)) != other)
        {
            site.Advance(0.6);
            site.Store.ReportWriteFailure(new IOException("No space left on device"));
        }

        await other;
        Same(Epic, (await paused.DrainAsync()).Bytes);
        await site.HeldAsync();
        Assert.True(diskFails || site.Origin.Calls <= 4, site.Asked());
    }

    [Theory]
    [InlineData("purge")]
    [InlineData("evict")]
    public async Task SlicesRemovedUnderATransfer_AreFetchedAgain(string how)
    {
        await using var site = await StartEpicAsync();
        using var response = await site.OpenAsync("GET", Target, "Range: bytes=0-");
        await Loopback.UntilAsync(() => site.Files("*.data").Length > 8);

        if (how == "purge")
        {
            await site.Cache.PurgeAsync(new(PurgeKind.Url, site.KeyOf(Target)));
        }
        else
        {
            site.Evict(_ => true);
        }

        Same(Epic, (await response.DrainAsync()).Bytes);
        await site.HeldAsync();
        Assert.InRange(site.Origin.Calls, 1, 4);
        Assert.Equal(how == "purge", site.Files().Length == 0);
    }

    [Fact]
    public async Task RangeFarAheadOfAFill_DoesNotWaitForIt()
    {
        await using var site = await StartEpicAsync();
        var (gate, document) = (new Gate(), Epic[..(12 * Mebibyte)]);
        site.Origin.Map(Target, async context =>
        {
            TestOrigin.SetHeaders(context.Response, Minute, V1);
            context.Response.ContentLength = document.Length;
            await context.WriteAsync(document, 0, 10);
            await gate.PassAsync();
            await context.WriteAsync(document, 10, document.Length);
        });
        using var whole = await site.OpenAsync("GET", Target);
        site.Origin.Serve(Target, document, Minute, V1);

        await site.ExpectAsync(document, 11 * Mebibyte, 12 * Mebibyte);
        gate.Open();

        Same(document, (await whole.DrainAsync()).Bytes);
        Assert.Equal("", await site.HeldAsync());
        Assert.True((await site.ExpectAsync(document, 0, 10)).IsHit);
    }

    private static async Task<TestSite> StartEpicAsync()
    {
        var site = await StartAsync(Mebibyte, options => options.LockMaxAge = TimeSpan.FromSeconds(0.5));
        site.Origin.Serve(Target, Epic, "Cache-Control: max-age=86400", V1);
        return site;
    }

    private static Gate HoldAfterTenBytes(TestSite site)
    {
        var gate = new Gate();
        site.Origin.Map(Target, async context =>
        {
            var asked = context.RangeIn(Film);
            context.Claim(asked, Film.Length, asked.Length);
            await context.WriteAsync(Film, asked.Start, asked.Start + 10);
            await gate.PassAsync();
            await context.WriteAsync(Film, asked.Start + 10, asked.End);
        });
        return gate;
    }

    private static Gate Hold(TestSite site)
    {
        var gate = new Gate();
        site.Origin.Map(Target, async context =>
        {
            await gate.PassAsync();
            await TestOrigin.RespondAsync(context, Film, Minute, V1);
        });
        return gate;
    }
}
