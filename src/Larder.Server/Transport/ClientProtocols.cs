using System.Net.Security;
using Larder.AspNetCore;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Server.Kestrel.Core.Features;

namespace Larder.Server.Transport;

/// <summary>Connection middleware, the last before HTTP, that adds what Kestrel lacks for the version that the client speaks.</summary>
internal sealed class ClientProtocols(RequestLimits limits)
{
    public async Task UseAsync(ConnectionContext connection, ConnectionDelegate next)
    {
        var chosen = connection.Features.Get<ITlsApplicationProtocolFeature>()?.ApplicationProtocol ?? default;
        if (chosen.Span.SequenceEqual(SslApplicationProtocol.Http2.Protocol.Span))
        {
            connection.Features.Get<PolledConnection>()?.MoveToPool();
            Http2Stalls.Watch(connection, limits.Timeout, limits.KeepAlive);
            await next(connection);
            return;
        }

        var transport = connection.Transport;
        var input = new RepairingInput(transport.Input, limits);
        connection.Features.Set(input);
        connection.Transport = new Pipes(input, transport.Output);
        try
        {
            await next(connection);
        }
        finally
        {
            connection.Transport = transport;
        }
    }
}
