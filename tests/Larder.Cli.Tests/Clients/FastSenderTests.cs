using System.Net;
using System.Net.Sockets;
using Larder.Native;
using Larder.Server.Transport;

namespace Larder.Cli.Tests.Clients;

/// <summary>A reader that never has to wait gives up its thread now and then, and goes to the back of the thread pool's queue.</summary>
public sealed class FastSenderTests
{
    [Fact]
    public async Task ReaderThatHasGivenUpItsThread_GetsNoExtraTurnFromAnEvent()
    {
        Assert.SkipUnless(Libc.IsSupported, "Connections are polled only on Linux.");
        using var listener = new Socket(SocketType.Stream, ProtocolType.Tcp);
        listener.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        listener.Listen();
        using var client = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        await client.ConnectAsync(listener.LocalEndPoint!, TestContext.Current.CancellationToken);
        using var socket = ClientSocket.Accept(listener.SafeHandle)!;
        using var view = new Socket(new SafeSocketHandle(socket.DangerousGetHandle(), ownsHandle: false));
        using var isInEvent = new ThreadLocal<bool>();
        var input = new PolledInput(socket);

        for (var sent = 0; sent < 2000; sent++)
        {
            client.Send([1]);
            Assert.True(view.Poll(TimeSpan.FromSeconds(30), SelectMode.SelectRead));
            input.OnReadable(peerHasFinished: false);
            var read = ReadAsync();
            if (!read.IsCompleted)
            {
                isInEvent.Value = true;
                input.OnReadable(peerHasFinished: false);
                isInEvent.Value = false;
            }

            Assert.False(await read.WaitAsync(TimeSpan.FromSeconds(30), TestContext.Current.CancellationToken), "The event ran the reader.");
        }

        async Task<bool> ReadAsync()
        {
            var result = await input.ReadAsync(TestContext.Current.CancellationToken).ConfigureAwait(false);
            input.AdvanceTo(result.Buffer.End);
            return isInEvent.Value;
        }
    }
}
