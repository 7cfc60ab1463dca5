namespace Larder.Cli.Tests.Hosting;

public sealed class SignalTests
{
    private const string FirstHalf = "HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nContent-Length: 10\r\n\r\nfirst";

    [Theory]
    [InlineData("Terminate")]
    [InlineData("Interrupt")]
    public async Task Stop_LetsATransferFinish_ThenExitsCleanly(string signal)
    {
        using var origin = new WireOrigin();

        // A shell starts background jobs with SIGINT ignored, and children inherit that.
        await using var larder = await LarderProcess.StartAsync(
            $"Listen 127.0.0.1:0\nPidFile larder.pid\nProxyPass / {origin.Url}\nCacheRoot cache\nCacheEnable disk /",
            new() { Under = [Outside.Program("env"), "--default-signal=INT"] });
        using var idle = await Wire.ConnectAsync(larder.Port);
        using var client = await Wire.ConnectAsync(larder.Port);
        await client.SendHeadAsync("/");
        using var source = await origin.AnswerAsync(FirstHalf);
        var head = await client.ReadHeadAsync();
        Assert.Equal($"{larder.Process.Id}\n", File.ReadAllText(larder.Folder["larder.pid"]));

        larder.Process.Send(Enum.Parse<Signal>(signal));
        await Assert.ThrowsAnyAsync<IOException>(idle.ReadHeadAsync);
        await source.SendAsync("-last");

        Assert.Equal("first-last", await client.ReadBodyAsync(head));
        var end = await larder.Process.WaitAsync();
        Assert.Equal((0, "", false), (end.ExitCode, end.Error, File.Exists(larder.Folder["larder.pid"])));
        Assert.Single(Directory.GetFiles(larder.Folder["cache"], "*.data", SearchOption.AllDirectories));
    }

    [Fact]
    public async Task SecondStop_DoesNotWaitForAHungTransfer()
    {
        using var origin = new WireOrigin();
        await using var larder = await LarderProcess.StartAsync(
            $"Listen 127.0.0.1:0\nGracefulShutdownTimeout 0\nProxyTimeout 600\nProxyPass / {origin.Url}\nCacheRoot cache\nCacheEnable disk /");
        using var idle = await Wire.ConnectAsync(larder.Port);
        using var client = await Wire.ConnectAsync(larder.Port);
        await client.SendHeadAsync("/");
        using var source = await origin.AnswerAsync(FirstHalf);
        var head = await client.ReadHeadAsync();

        larder.Process.Send(Signal.Terminate);
        await Assert.ThrowsAnyAsync<IOException>(idle.ReadHeadAsync);

        Assert.Equal(0, (await larder.StopAsync()).ExitCode);
        await Assert.ThrowsAnyAsync<IOException>(() => client.ReadBodyAsync(head));
    }

    [Fact]
    public async Task HangUp_ReloadsRulesAndReopensLogs_WithoutDroppingAConnection()
    {
        await using var origin = await Origin.StartAsync();
        using var slow = new WireOrigin();
        string Rules(string path) =>
            $"Listen 127.0.0.1:0\nCustomLog access.log %U\nCacheRoot cache\nCacheHeader On\nCacheEnable disk /kept\nProxyPass /slow {slow.Url}\nProxyPass / {origin.Url}{path}/\n";
        await using var larder = await LarderProcess.StartAsync(Rules("old"), new() { Under = [Outside.Program("nohup")] });
        using var client = await Wire.ConnectAsync(larder.Port);
        using var download = await Wire.ConnectAsync(larder.Port);
        await client.AskAsync("/kept");
        await download.SendHeadAsync("/slow");
        using var source = await slow.AnswerAsync(FirstHalf);
        var head = await download.ReadHeadAsync();
        File.Move(larder.Folder["access.log"], larder.Folder["access.log.1"]);

        Assert.True(await larder.ReloadAsync(Rules("new")));
        Assert.Equal("/new/a", (await client.AskAsync("/a")).Body);
        Assert.Equal("HIT", (await client.AskAsync("/kept")).Verdict);
        await source.SendAsync("-last");
        Assert.Equal("first-last", await download.ReadBodyAsync(head));

        Assert.False(await larder.ReloadAsync(Rules("bad") + "Require valid-user"));
        Assert.False(await larder.ReloadAsync(Rules("bad") + "Listen 127.0.0.2:0"));
        Assert.Equal("/new/b", (await client.AskAsync("/b")).Body);

        Assert.Matches(@"(?s)larder\.conf:8: ""Require valid-user"" is access control.*needs a restart", (await larder.StopAsync()).Error);
        Assert.Equal(["/kept"], File.ReadAllLines(larder.Folder["access.log.1"]));
        Assert.Equal(["/a", "/b", "/kept", "/slow"], File.ReadAllLines(larder.Folder["access.log"]).Order());
    }
}
