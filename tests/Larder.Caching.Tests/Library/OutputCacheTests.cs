using System.Buffers;
using System.IO.Pipelines;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.OutputCaching;
using Microsoft.Extensions.DependencyInjection;

namespace Larder.Caching.Tests.Library;

public sealed class OutputCacheTests : IAsyncLifetime
{
    private static readonly TimeSpan Hour = TimeSpan.FromHours(1);

    private readonly TestApp _app = new() { Settings = { ["Larder:MaxFileSize"] = "2M", ["Larder:MaxSize"] = "8M" } };

    private IOutputCacheBufferStore Store => (IOutputCacheBufferStore)_app.Services.GetRequiredService<IOutputCacheStore>();

    [Fact]
    public async Task CachedOutput_SurvivesARestart_UntilItsTagIsEvicted()
    {
        Assert.Equal(["anyone 1", "anyone 1", "anyone 1"], await _app.BodiesAsync("/tagged", "/tagged", "/other"));
        await RunAsync();
        Assert.Equal(["anyone 1", "anyone 1"], await _app.BodiesAsync("/tagged", "/other"));
        await RunAsync();

        await Store.EvictByTagAsync("café, news", default);

        Assert.Equal(["anyone 2", "anyone 1"], await _app.BodiesAsync("/tagged", "/other"));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(100)]
    [InlineData(1_000_000)]
    public async Task Value_ComesBackByteForByte_ByEitherCall(int length)
    {
        var (key, value, written, read) = ("GET\u001e/ключ " + new string('k', 40_000), Sample.Bytes(length), new Pipe(new(pauseWriterThreshold: 0)), new Pipe(new(pauseWriterThreshold: 0)));
        written.Writer.Write(value);
        await written.Writer.CompleteAsync();

        await Store.SetAsync(key, (await written.Reader.ReadAsync()).Buffer, default, Hour, default);
        await RunAsync();

        Assert.Equal(value, await Store.GetAsync(key, default));
        Assert.True(await Store.TryGetAsync(key, read.Writer, default));
        await read.Writer.CompleteAsync();
        Assert.Equal(value, (await read.Reader.ReadAsync()).Buffer.ToArray());
        Assert.Null(await Store.GetAsync(key + "2", default));
    }

    [Theory]
    [InlineData(1.5)]
    [InlineData(30 * 86400)]
    public async Task Value_LastsExactlyAsLongAsItIsValid(double seconds)
    {
        await Store.SetAsync("key", [1], null, TimeSpan.FromSeconds(seconds), default);

        _app.Advance(seconds - 0.25);
        Assert.NotNull(await Store.GetAsync("key", default));
        _app.Advance(0.25);
        Assert.Null(await Store.GetAsync("key", default));
    }

    [Fact]
    public async Task ValueThatMayNotBeStored_StillEndsTheOneBeforeIt()
    {
        await Store.SetAsync("key", [1], null, TimeSpan.MaxValue, default);
        await Store.SetAsync("key", [2], null, Hour, default);
        Assert.Equal([2], await Store.GetAsync("key", default));

        await Store.SetAsync("key", new byte[(2 << 20) + 1], null, Hour, default);

        Assert.Null(await Store.GetAsync("key", default));
    }

    [Theory]
    [InlineData(100)]
    [InlineData(1_000_000)]
    public async Task DamagedValue_IsAMiss_AndWritesNothing(int length)
    {
        await Store.SetAsync("key", new byte[length], null, Hour, default);
        await File.WriteAllBytesAsync(_app.Files("*.data").Single(), [.. new byte[length - 1], 1]);
        var pipe = new Pipe();

        Assert.False(await Store.TryGetAsync("key", pipe.Writer, default));
        Assert.Equal(0, pipe.Writer.UnflushedBytes);
    }

    [Fact]
    public async Task FailingDisk_IsAMiss()
    {
        Directory.Delete(_app.Folder["cache"], recursive: true);
        _app.Folder.Write("cache", "a file");

        Assert.Equal(["anyone 1", "anyone 2"], await _app.BodiesAsync("/other", "/other"));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task PurgeByTag_ReachesTheOutputCache(bool soft)
    {
        await Store.SetAsync("key", [1], ["news"], Hour, default);

        Assert.Equal(1, (await _app.Cache.PurgeTagAsync("news", soft)).Count);
        Assert.Null(await Store.GetAsync("key", default));
    }

    [Fact]
    public async Task Values_CountAgainstMaxSize()
    {
        for (var i = 0; i < 24; i++)
        {
            await Store.SetAsync($"{i}", new byte[1 << 20], null, Hour, default);
        }

        await Loopback.UntilAsync(() =>
        {
            _app.Advance(1);
            return _app.Files("*.data").Length is > 0 and <= 8;
        });
    }

    public async ValueTask InitializeAsync() => await RunAsync();

    public ValueTask DisposeAsync() => _app.DisposeAsync();

    private Task RunAsync() => _app.RunAsync(
        web =>
        {
            web.UseOutputCache();
            web.MapGet("/tagged", Page).CacheOutput(policy => policy.Tag("café, news").Expire(Hour));
            web.MapGet("/other", Page).CacheOutput(policy => policy.Expire(Hour));
        },
        services => services.AddOutputCache().AddLarderOutputCache());

    // With no length stated, the client has its whole response only when the output cache has stored it.
    private Task Page(Microsoft.AspNetCore.Http.HttpContext context) => _app.Page(cacheControl: null)(context);
}
