using System.Collections.Concurrent;
using System.Net;
using System.Security.Cryptography.X509Certificates;
using System.Text;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Larder.Cli.Tests.Hosting;

/// <summary>A request as the origin saw it.</summary>
internal sealed record Seen(string Method, string Target, HeaderDictionary Headers);

/// <summary>An origin on loopback that records its requests. Unless told otherwise, it answers with the target, fresh for ten minutes.</summary>
internal sealed class Origin : IAsyncDisposable, IHostLifetime
{
    private readonly WebApplication _app;

    private Origin(RequestDelegate answer, X509Certificate2? certificate)
    {
        var builder = WebApplication.CreateEmptyBuilder(new());
        builder.Services.AddSingleton<IHostLifetime>(this);
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.RequestHeaderEncodingSelector = kestrel.ResponseHeaderEncodingSelector = _ => Encoding.Latin1;
            (kestrel.Limits.MaxRequestLineSize, kestrel.Limits.MaxRequestHeadersTotalSize, kestrel.Limits.MaxRequestHeaderCount) = (1 << 17, 1 << 17, 1000);
            kestrel.Limits.MaxRequestBodySize = null;
            kestrel.Listen(IPAddress.Loopback, 0, listener =>
            {
                if (certificate is not null)
                {
                    listener.UseHttps(certificate);
                }
            });
        });
        _app = builder.Build();
        _app.UseWebSockets().Run(context =>
        {
            Requests.Enqueue(new(context.Request.Method, TargetOf(context), new(context.Request.Headers.ToDictionary(StringComparer.OrdinalIgnoreCase))));
            return answer(context);
        });
    }

    public ConcurrentQueue<Seen> Requests { get; } = [];

    public Seen Last => Requests.Last();

    /// <summary>With a slash at the end.</summary>
    public Uri Url => new(_app.Urls.Single());

    public static async Task<Origin> StartAsync(RequestDelegate? answer = null, X509Certificate2? certificate = null)
    {
        var origin = new Origin(answer ?? Echo, certificate);
        await origin._app.StartAsync();
        return origin;
    }

    public static Task Echo(HttpContext context) => Answer(context, TargetOf(context));

    public static Task Answer(HttpContext context, string body, string cacheControl = "max-age=600")
    {
        context.Response.Headers.CacheControl = cacheControl;
        context.Response.ContentLength = Encoding.UTF8.GetByteCount(body);
        return context.Response.WriteAsync(body);
    }

    public async ValueTask DisposeAsync()
    {
        await _app.StopAsync(new CancellationToken(canceled: true));
        await _app.DisposeAsync();
    }

    Task IHostLifetime.WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    Task IHostLifetime.StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    private static string TargetOf(HttpContext context) => context.Features.GetRequiredFeature<IHttpRequestFeature>().RawTarget;
}
