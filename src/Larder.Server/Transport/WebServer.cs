using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Text;
using Larder.Native;
using Larder.Server.Configuration;
using Larder.Server.Sites;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.AspNetCore.Server.Kestrel.Https;
using Microsoft.AspNetCore.Server.Kestrel.Transport.Sockets;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Larder.Server.Transport;

/// <summary>Sets Kestrel up.</summary>
internal static class WebServer
{
    /// <summary>
    /// Has sockets run their continuations on the thread that polls them. The runtime reads this once, so it must come
    /// before the process's first socket.
    /// </summary>
    public static void UseInlineCompletions() => Environment.SetEnvironmentVariable("DOTNET_SYSTEM_NET_SOCKETS_INLINE_COMPLETIONS", "1");

    /// <summary>The services behind the sites' listeners. The application is never started: its server is given a <see cref="SiteApplication"/>.</summary>
    public static WebApplication ForSites(ServerConfig config, Listener[] listeners, ILoggerFactory logs, Func<Routes> routes, Action freeDescriptors)
    {
        var limits = RequestLimits.Of(config);
        var builder = Builder(listeners, logs, new(limits.Timeout, freeDescriptors), (listener, options) =>
        {
            options.Protocols = listener.Address.Tls ? HttpProtocols.Http1AndHttp2 : HttpProtocols.Http1;
            if (listener.Address.Tls)
            {
                options.UseHttps(new TlsHandshakeCallbackOptions { OnConnection = hello => new(Handshake(hello, routes())), HandshakeTimeout = RequestLimits.Handshake });
                options.Use(TlsOutput.UseAsync);
            }

            options.Use(new ClientProtocols(limits).UseAsync);
        });
        builder.WebHost.ConfigureKestrel(kestrel =>
        {
            // RFC 9112 §3.2.2: the host in an absolute target wins over the Host header.
            kestrel.AllowHostHeaderOverride = true;

            // Kestrel looks each field up among all the earlier values of its name, and a cache's Age and ETag seldom repeat.
            kestrel.AllowResponseHeaderCompression = false;
            kestrel.RequestHeaderEncodingSelector = name => name == ":path" ? TargetEncoding.Instance : ConnectionEncoding.For(name);
            kestrel.ResponseHeaderEncodingSelector = _ => Encoding.Latin1;
            limits.ApplyTo(kestrel.Limits);
        });
        builder.Services.AddHttpForwarder();
        return builder.Build();
    }

    /// <summary>A builder for an ordinary ASP.NET Core application on a listener of its own, beside the sites.</summary>
    public static WebApplicationBuilder Beside(Listener listener, ILoggerFactory logs) => Builder([listener], logs, inline: null, (_, _) => { });

    private static WebApplicationBuilder Builder(Listener[] listeners, ILoggerFactory logs, Inline? inline, Action<Listener, ListenOptions> configure)
    {
        var builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = AppContext.BaseDirectory });
        builder.Services.AddSingleton(logs).AddSingleton<IHostLifetime, NoLifetime>();
        builder.WebHost.UseKestrelCore().UseSockets(sockets =>
        {
            sockets.UnsafePreferInlineScheduling = inline is not null;
            sockets.Backlog = Listener.Backlog;
            sockets.MaxReadBufferSize = RequestLimits.BufferSize;
            sockets.CreateBoundListenSocket = endPoint => SocketAt(listeners, endPoint);
        }).ConfigureKestrel(kestrel =>
        {
            kestrel.AddServerHeader = false;
            foreach (var listener in listeners)
            {
                kestrel.Listen(listener.EndPoint, options => configure(listener, options));
            }
        });
        if (Libc.IsSupported)
        {
            var log = logs.CreateLogger("Larder.Hosting");
            builder.Services.AddSingleton(_ => new SocketConnectionContextFactory(new(), log));
            builder.Services.RemoveAll<IConnectionListenerFactory>().AddSingleton<IConnectionListenerFactory>(services => inline is not null
                ? Acceptor.Polled(endPoint => SocketAt(listeners, endPoint), inline.Timeout, log, inline.FreeDescriptors)
                : new Acceptor(endPoint => new RuntimeListenQueue(SocketAt(listeners, endPoint), services.GetRequiredService<SocketConnectionContextFactory>().Create), log, keepsReserve: false));
        }

        return builder;
    }

    private static Socket SocketAt(Listener[] listeners, EndPoint endPoint) => listeners.First(listener => listener.EndPoint.Equals(endPoint)).Socket;

    private static SslServerAuthenticationOptions Handshake(TlsHandshakeCallbackContext hello, Routes routes)
    {
        var local = (IPEndPoint)hello.Connection.LocalEndPoint!;
        var site = routes.At(local.Address, local.Port).Find(hello.ClientHelloInfo.ServerName);
        return new()
        {
            ServerCertificateContext = site.Certificate,
            EnabledSslProtocols = site.Settings.TlsVersions,
            ApplicationProtocols = site.Settings.Http2 ? [SslApplicationProtocol.Http2, SslApplicationProtocol.Http11] : [SslApplicationProtocol.Http11],
        };
    }

    /// <summary>What <see cref="Acceptor.Polled"/> needs, for listeners whose requests run on their sockets' threads.</summary>
    private sealed record Inline(TimeSpan Timeout, Action FreeDescriptors);

    /// <summary>Keeps the generic host away from signals, which the command handles.</summary>
    private sealed class NoLifetime : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
