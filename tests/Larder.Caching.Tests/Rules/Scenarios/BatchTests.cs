using System.Text;
using System.Threading.Channels;
using Microsoft.AspNetCore.Http;
using static Larder.Caching.Tests.Rules.Script;

namespace Larder.Caching.Tests.Rules.Scenarios;

/// <summary>CacheReadSize and CacheReadTime.</summary>
public sealed class BatchTests
{
    [Fact]
    public async Task WithNeither_EachPieceIsPassedOnAsItArrives()
    {
        await using var flow = await Flow.StartAsync(size: 0, milliseconds: 0);

        await flow.SendAsync("a");
        Assert.Equal("a", await flow.ReadAsync(1));
        await flow.SendAsync("b");
        Assert.Equal("b", await flow.ReadAsync(1));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(500)]
    public async Task ReadSize_HoldsDataBack_UntilEnoughHasGathered(int milliseconds)
    {
        await using var flow = await Flow.StartAsync(size: 4, milliseconds);

        foreach (var batch in new[] { "abcd", "efgh" })
        {
            await flow.SendAsync(batch[..3]);
            await flow.AssertHeldAsync();
            await flow.SendAsync(batch[3..]);
            Assert.Equal(batch, await flow.ReadAsync(4));
        }
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1000)]
    public async Task ReadTime_ReleasesData_ThoughNothingMoreArrives(int size)
    {
        await using var flow = await Flow.StartAsync(size, milliseconds: 500);
        await flow.SendAsync("abc");
        await flow.AssertHeldAsync();
        flow.Site.Advance(0.499);
        await flow.AssertHeldAsync();

        // The timer starts when the cache sees the data, which nothing announces.
        var read = flow.ReadAsync(3);
        await Loopback.UntilAsync(() =>
        {
            flow.Site.Advance(0.01);
            return read.IsCompleted;
        });

        Assert.Equal("abc", await read);
    }

    [Fact]
    public async Task EndOfTheBody_ReleasesTheRest_AndHitsAreNeverHeld()
    {
        await using var flow = await Flow.StartAsync(size: 1000, milliseconds: 500);

        await flow.SendAsync("abc");
        flow.End();

        Assert.Equal(("abc", "abc", 1), (await flow.ReadAsync(3), (await flow.Site.AskAsync()).Body, flow.Site.Origin.Calls));
    }

    [Fact]
    public async Task ResponseThatIsNotStored_IsNeverHeld()
    {
        await using var flow = await Flow.StartAsync(size: 1000, milliseconds: 500, "Cache-Control: no-store");

        await flow.SendAsync("abc");

        Assert.Equal("abc", await flow.ReadAsync(3));
    }

    /// <summary>One response whose pieces the test sends, and one client that reads them.</summary>
    private sealed class Flow(TestSite site) : IAsyncDisposable
    {
        private readonly Channel<string> _pieces = Channel.CreateUnbounded<string>();
        private readonly Channel<byte> _received = Channel.CreateUnbounded<byte>();
        private readonly SemaphoreSlim _sent = new(0);
        private Task _reading = Task.CompletedTask;

        public TestSite Site => site;

        public static async Task<Flow> StartAsync(int size, int milliseconds, string control = Minute)
        {
            var flow = new Flow(await TestSite.StartAsync(options => (options.ReadSize, options.ReadTime) = (size, TimeSpan.FromMilliseconds(milliseconds)), new() { InProcess = true }));
            flow.Site.Origin.Map("/a", async context =>
            {
                TestOrigin.SetHeaders(context.Response, control);
                await foreach (var piece in flow._pieces.Reader.ReadAllAsync())
                {
                    await context.Response.WriteAsync(piece);
                    flow._sent.Release();
                }
            });
            flow._reading = flow.ReceiveAsync();
            return flow;
        }

        /// <summary>Returns when the cache has taken the piece.</summary>
        public async Task SendAsync(string piece)
        {
            _pieces.Writer.TryWrite(piece);
            Assert.True(await _sent.WaitAsync(Loopback.Patience));
        }

        public void End() => _pieces.Writer.TryComplete();

        public async Task<string> ReadAsync(int count)
        {
            var bytes = new byte[count];
            for (var i = 0; i < count; i++)
            {
                bytes[i] = await _received.Reader.ReadAsync().AsTask().WaitAsync(Loopback.Patience);
            }

            return Encoding.ASCII.GetString(bytes);
        }

        /// <summary>Other requests make the whole round trip meanwhile, so data that had been let go would be here.</summary>
        public async Task AssertHeldAsync()
        {
            for (var i = 0; i < 5; i++)
            {
                await site.GetAsync("/other");
            }

            Assert.False(_received.Reader.TryPeek(out _));
        }

        public async ValueTask DisposeAsync()
        {
            End();
            await _reading.WaitAsync(Loopback.Patience);
            await site.DisposeAsync();
            _sent.Dispose();
        }

        private async Task ReceiveAsync()
        {
            using var response = await site.OpenAsync("GET", "/a");
            var (stream, one) = (await response.Content.ReadAsStreamAsync(), new byte[1]);
            while (await stream.ReadAsync(one) == 1)
            {
                _received.Writer.TryWrite(one[0]);
            }
        }
    }
}
