using Larder.Cli.Tests.Hosting;
using Microsoft.AspNetCore.Http;

namespace Larder.Cli.Tests.Clients;

/// <summary>An HTTP/2 connection is watched by turns from the thread pool and from its poller. An event lost between them would leave it waiting.</summary>
public sealed class Http2PollingTests
{
    private const int Wide = 1 << 30;

    [Theory]
    [InlineData(1, 500)]
    [InlineData(40, 25)]
    public async Task RequestsOneAfterAnother_AreAllAnswered(int clients, int requests)
    {
        await using var origin = await Origin.StartAsync(context => context.Response.WriteAsync(context.Request.Path));
        await using var larder = await Front.StartAsync(origin.Url, tls: true);

        await Task.WhenAll(Enumerable.Range(0, clients).Select(async number =>
        {
            using var client = await Http2Client.ConnectAsync(larder, Wide, Wide);
            for (var request = 0; request < requests; request++)
            {
                var path = $"/{number}/{request}";
                Assert.Equal(path, await client.BodyAsync(await client.GetAsync(path)));
            }
        }));
        Assert.Empty(await larder.LogAsync());
    }

    [Fact]
    public async Task BodyLargerThanTheSocket_ArrivesWhole_AfterOthersWereServed()
    {
        var large = string.Concat(Enumerable.Range(0, 2_000_000));
        await using var origin = await Origin.StartAsync(context => context.Response.WriteAsync(context.Request.Path == "/large" ? large : "small"));
        await using var larder = await Front.StartAsync(origin.Url, tls: true);
        using var slow = await Http2Client.ConnectAsync(larder, Wide, Wide);
        using var quick = await Http2Client.ConnectAsync(larder, Wide, Wide);
        var stream = await slow.GetAsync("/large");

        for (var request = 0; request < 100; request++)
        {
            Assert.Equal("small", await quick.BodyAsync(await quick.GetAsync("/small")));
        }

        Assert.Equal(large, await slow.BodyAsync(stream));
    }
}
