using System.IO.Pipelines;
using Larder.Storage;
using Microsoft.AspNetCore.Connections.Features;
using Microsoft.AspNetCore.Server.Kestrel.Core;

namespace Larder.Transport;

internal static class DirectOutputExtensions
{
    /// <summary>Makes a listener's connections write straight to their sockets, which sendfile needs. Does nothing except on Linux.</summary>
    public static ListenOptions UseDirectOutput(this ListenOptions listener)
    {
        if (!Libc.IsSupported)
        {
            return listener;
        }

        listener.Use(next => async connection =>
        {
            // Below TLS is fine; above it, or above anything else that has replaced the transport, the socket is not ours to write.
            var transport = connection.Transport;
            if (connection.Features.Get<IConnectionSocketFeature>()?.Socket is not { } socket ||
                transport.Output.GetType().DeclaringType != typeof(Pipe))
            {
                await next(connection);
                return;
            }

            var output = new DirectOutput(connection, socket, transport.Output);
            connection.Transport = new Pipes(transport.Input, output);
            connection.Features.Set(output);
            try
            {
                await next(connection);
            }
            finally
            {
                connection.Transport = transport;
            }
        });
        return listener;
    }

    private sealed record Pipes(PipeReader Input, PipeWriter Output) : IDuplexPipe;
}
