namespace Larder.Cli.Tests.Hosting;

public sealed class LimitTests
{
    [Theory]
    [InlineData("", 16_000, 1, 10, 200)]
    [InlineData("", 17_000, 1, 10, 414)]
    [InlineData("", 10, 190, 10, 200)]
    [InlineData("", 10, 201, 10, 431)]
    [InlineData("", 10, 2, 30_000, 200)]
    [InlineData("", 10, 3, 22_000, 431)]
    [InlineData("LimitRequestLine 1000", 1001, 1, 10, 414)]
    [InlineData("LimitRequestFields 10", 10, 11, 10, 431)]
    [InlineData("LimitRequestFieldSize 50000", 10, 3, 22_000, 200)]
    public async Task Request_IsServedUpToTheLimits(string directive, int urlLength, int fields, int fieldSize, int status)
    {
        await using var origin = await Origin.StartAsync();
        await using var larder = new Hosted();
        await larder.ProxyAsync(origin.Url, directive);

        var reply = await larder.AskAsync("/" + new string('u', urlLength), [.. Enumerable.Range(0, fields).Select(i => $"X-{i}: {new string('v', fieldSize)}")]);

        Assert.Equal(status, reply.Status);
    }

    [Fact]
    public async Task SlowAndIdleClients_AreDropped()
    {
        await using var larder = new Hosted();
        await larder.StartAsync("Timeout 1\nKeepAliveTimeout 1");
        using var slow = await Wire.ConnectAsync(larder.Port);
        using var idle = await Wire.ConnectAsync(larder.Port);

        await slow.SendAsync("GET / HTTP/1.1\r\nHost: si");
        await idle.AskAsync("/");

        Assert.Equal(408, (await slow.ReadHeadAsync()).Status);
        await Assert.ThrowsAnyAsync<IOException>(idle.ReadHeadAsync);
    }
}
