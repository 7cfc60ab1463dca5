using System.Net;
using System.Net.Sockets;
using System.Text;
using Microsoft.AspNetCore.Http;
using static Larder.Caching.Tests.Reliability.Scenes;

namespace Larder.Caching.Tests.Reliability;

/// <summary>A body that breaks off is never stored, and never ends as if it were whole.</summary>
public sealed class BrokenBodyTests
{
    [Theory]
    [InlineData("sendfile", "abort", true, 10)]
    [InlineData("inline", "abort", false, 300_000)]
    [InlineData("http2", "abort", true, 300_000)]
    [InlineData("portable", "exception", true, 300_000)]
    [InlineData("in-process", "abort", true, 10)]
    [InlineData("in-process", "exception", true, 300_000)]
    [InlineData("in-process", "return", false, 300_000)]
    [InlineData("in-process", "writer completed with an error", true, 10)]
    [InlineData("in-process", "cancelled write swallowed", true, 10)]
    [InlineData("in-process", "cancelled flush swallowed", true, 10)]
    [InlineData("in-process", "time limit swallowed", true, 10)]
    public async Task Fill_BreaksOffForEveryReader_AndIsNotStored(string shape, string how, bool chunked, int sent)
    {
        await using var site = await TestSite.StartAsync(shape: Shape(shape));
        var gate = BreakAtGate(site, how, chunked, sent, Minute);
        HttpResponseMessage[] readers = [await site.OpenAsync("GET", "/a"), await site.OpenAsync("GET", "/a")];

        gate.Open();

        await AssertBreaksOffAsync(() => Received.ReadAsync(readers[0]));
        await AssertBreaksOffAsync(() => Received.ReadAsync(readers[1]));
        await site.AssertNothingLeftAsync(mayHaveThrown: true);
        Assert.Equal((1, 0), (site.Origin.Calls, site.Files("*.header").Length + site.Files("*.data").Length));
        site.Origin.Serve("/a", Medium, Minute);
        AssertBody(Medium, await site.GetAsync("/a"));
    }

    [Theory]
    [InlineData("GET", "HTTP/1.1", "Cache-Control: private")]
    [InlineData("POST", "HTTP/1.1", Minute)]
    [InlineData("GET", "HTTP/1.0", "Cache-Control: private")]
    [InlineData("GET", "HTTP/1.0", Minute)]
    public async Task BodyOfUnknownLength_BreaksOffVisibly_EvenWhereOnlyTheConnectionEndsIt(string method, string protocol, string control)
    {
        await using var site = await TestSite.StartAsync();
        var gate = BreakAtGate(site, "abort", chunked: true, 10, control);
        using var client = site.Connect();
        await client.SendAsync(RawClient.Request(method, "/a", protocol, method == "POST" ? ["Content-Length: 0"] : []));
        var head = await client.ReadHeadAsync();

        gate.Open();

        await AssertBreaksOffAsync(() => client.ReadBodyAsync(head));
        await site.AssertNothingLeftAsync();
    }

    [Theory]
    [InlineData("Content-Length: 100\r\n\r\nshort", false)]
    [InlineData("Transfer-Encoding: chunked\r\n\r\n5\r\nshort\r\n", false)]
    [InlineData("Transfer-Encoding: chunked\r\n\r\n50\r\nshort", false)]
    [InlineData("Transfer-Encoding: chunked\r\n\r\n5\r\nshort\r\nnonsense\r\n\r\n", false)]
    [InlineData("Connection: close\r\n\r\nshort", true)]
    public async Task OriginThatHangsUp_LeavesNoEntry(string rest, bool withReset)
    {
        using var origin = new TcpListener(IPAddress.Loopback, 0);
        origin.Start();
        await using var site = await TestSite.StartAsync(shape: new() { OriginUrl = $"http://{origin.LocalEndpoint}" });
        var reply = site.GetAsync("/a");

        using (var connection = await origin.AcceptSocketAsync())
        {
            await connection.ReceiveAsync(new byte[4096]);
            await connection.SendAsync(Encoding.ASCII.GetBytes($"HTTP/1.1 200 OK\r\n{Minute}\r\n{rest}"));
            await Loopback.UntilAsync(() => site.Store.OpenDrafts > 0 || reply.IsCompleted);
            connection.Close(withReset ? 0 : 5);
        }

        Assert.True(await Record.ExceptionAsync(() => reply) is HttpRequestException or IOException || (await reply).Status == 502);
        await site.AssertNothingLeftAsync();
        Assert.Empty(site.Files("*.header"));
    }

    [Fact]
    public async Task ReplacementThatBreaksOff_LeavesTheOldEntry()
    {
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "old", Hour);
        await site.GetAsync("/a");
        var gate = BreakAtGate(site, "abort", chunked: true, 300_000, Hour);
        var reload = await site.OpenAsync("GET", "/a", "Cache-Control: no-cache");

        gate.Open();

        await AssertBreaksOffAsync(() => Received.ReadAsync(reload));
        await site.RestartAsync();
        Assert.Equal("old", (await site.GetAsync("/a")).Body);
    }

    [Fact]
    public async Task StartThatFailsInFrontOfTheCache_AndIsSwallowedBehindIt_EndsInAnError()
    {
        await using var site = await TestSite.StartAsync(shape: new()
        {
            InProcess = true,
            InFront = context => context.Response.OnStarting(() => throw new InvalidOperationException("Middleware failed.")),
        });
        site.Origin.Map("/a", async context => { await Record.ExceptionAsync(() => context.SayAsync("page", Minute)); });

        Assert.InRange((await site.GetAsync("/a")).Status, 500, 502);
        await site.AssertNothingLeftAsync();
        Assert.Empty(site.Files("*.header"));
    }

    private static Gate BreakAtGate(TestSite site, string how, bool chunked, int sent, string control)
    {
        var gate = new Gate();
        site.Origin.Map("/a", async context =>
        {
            TestOrigin.SetHeaders(context.Response, control);
            context.Response.ContentLength = chunked ? null : Medium.Length;
            await context.Response.Body.WriteAsync(Medium.AsMemory(0, sent));
            await gate.PassAsync();
            await BreakAsync(context, how);
        });
        return gate;
    }

    private static async Task BreakAsync(HttpContext context, string how)
    {
        var (cancelled, own) = (new CancellationToken(canceled: true), context.RequestAborted);
        switch (how)
        {
            case "abort":
                context.Abort();
                break;
            case "exception":
                throw new InvalidOperationException("The application failed.");
            case "writer completed with an error":
                await context.Response.BodyWriter.CompleteAsync(new IOException("The source failed."));
                break;
            case "cancelled write swallowed":
                await Record.ExceptionAsync(() => context.Response.Body.WriteAsync(Medium, cancelled).AsTask());
                break;
            case "cancelled flush swallowed":
                await Record.ExceptionAsync(() => context.Response.BodyWriter.FlushAsync(cancelled).AsTask());
                break;
            case "time limit swallowed":
                context.RequestAborted = cancelled;
                context.RequestAborted = own;
                break;
        }
    }
}
