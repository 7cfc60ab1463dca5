using System.IO.Pipelines;
using System.Net.Security;
using Larder.AspNetCore;
using Larder.Serving.Replies;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Server.Kestrel.Core.Features;

namespace Larder.Server.Transport;

/// <summary>
/// The writing half of a TLS connection over a <see cref="DirectOutput"/>. Kestrel's own makes a record and a system call of
/// every 4 KiB. This makes full records, and sends those of one flush together.
/// </summary>
internal sealed class TlsOutput(SslStream tls, DirectOutput socket) : PipeWriter, ISkippingOutput
{
    private const int Record = 16 * 1024, RecordOverhead = 32;

    private readonly PipeWriter _plain = Create(tls, new(minimumBufferSize: Record, leaveOpen: true));
    private int _toSkip;

    public override bool CanGetUnflushedBytes => true;

    public override long UnflushedBytes => _plain.UnflushedBytes;

    /// <summary>Connection middleware, to follow that of TLS.</summary>
    public static async Task UseAsync(ConnectionContext connection, ConnectionDelegate next)
    {
        if (connection.Features.Get<ISslStreamFeature>() is not { } tls || connection.Features.Get<DirectOutput>() is not { } socket)
        {
            await next(connection);
            return;
        }

        var transport = connection.Transport;
        var output = new TlsOutput(tls.SslStream, socket);
        connection.Transport = new Pipes(transport.Input, output);
        try
        {
            await next(connection);
            await output.SayGoodbyeAsync(connection);
        }
        finally
        {
            connection.Transport = transport;
            await output.CompleteAsync();
        }
    }

    public void Skip(int count) => _toSkip = count;

    public override void Advance(int bytes) => _plain.Advance(ISkippingOutput.Kept(bytes, ref _toSkip));

    public override Memory<byte> GetMemory(int sizeHint = 0) => _plain.GetMemory(sizeHint);

    public override Span<byte> GetSpan(int sizeHint = 0) => _plain.GetSpan(sizeHint);

    public override async ValueTask<FlushResult> FlushAsync(CancellationToken cancellationToken = default)
    {
        var count = (int)_plain.UnflushedBytes;
        socket.BeginGathering(count == 0 ? 0 : count + (((count / Record) + 2) * RecordOverhead));
        try
        {
            await _plain.FlushAsync(CancellationToken.None);
        }
        finally
        {
            socket.EndGathering();
        }

        return await socket.FlushAsync(cancellationToken);
    }

    public override void CancelPendingFlush() => socket.CancelPendingFlush();

    // Kestrel flushes whatever it means to send. Completing with an error returns the buffers without writing them.
    public override void Complete(Exception? exception = null) => _plain.Complete(exception ?? new ConnectionAbortedException());

    /// <summary>
    /// Adds TLS's closing message to what the connection sends as it ends, which Kestrel does not. Without it, a client that reads to the end
    /// takes that for an error, and OpenSSL forgets the session. It would vouch for a response that was cut short, so only a whole one gets it.
    /// </summary>
    private async Task SayGoodbyeAsync(ConnectionContext connection)
    {
        if (connection.Features.Get<PolledConnection>() is not { HasEnded: false, Progress.HasEndedWell: true } || UnflushedBytes + socket.UnflushedBytes > 0)
        {
            return;
        }

        socket.BeginGathering(RecordOverhead);
        await ShutAsync().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        socket.EndGathering();

        // After a broken record of the client's, the stream throws before it has a task to return.
        async Task ShutAsync() => await tls.ShutdownAsync();
    }
}
