using System.Collections.Concurrent;
using Larder.AspNetCore;
using Larder.Fetching;
using Larder.Native;
using Larder.Rules;
using Larder.Server.Origins;
using Larder.Server.Origins.Http1;
using Larder.Serving;
using Larder.Storage;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Time.Testing;
using Yarp.ReverseProxy.Forwarder;

namespace Larder.Testing;

/// <summary>How a <see cref="TestSite"/> is put together.</summary>
internal sealed record SiteShape
{
    public bool Sendfile { get; init; } = true;

    public bool PortableFiles { get; init; }

    /// <summary>Whether Kestrel refuses to send other headers, as it does by default.</summary>
    public bool AsciiHeaders { get; init; }

    /// <summary>Whether the sockets are Kestrel's, as in an application, and not those of <c>larder serve</c>.</summary>
    public bool KestrelSockets { get; init; }

    /// <summary>Whether the origin's handlers run behind the cache in the same pipeline, as an application does, and not behind a socket.</summary>
    public bool InProcess { get; init; }

    /// <summary>Whether requests go on running on the thread that woke them, as in <c>larder serve</c>.</summary>
    public bool Inline { get; init; }

    /// <summary>Whether the client and the cache speak HTTP/2.</summary>
    public bool Http2 { get; init; }

    /// <summary>Another origin than <see cref="TestSite.Origin"/>.</summary>
    public string? OriginUrl { get; init; }

    public Func<FileSystem, FileSystem> Files { get; init; } = files => files;

    /// <summary>Long, so that a busy machine does not look like a hung disk.</summary>
    public TimeSpan DiskPatience { get; init; } = Loopback.Patience;

    /// <summary>Runs before the cache, as middleware in front of it does.</summary>
    public Action<HttpContext>? InFront { get; init; }
}

/// <summary>A client, the cache and an origin, joined by real sockets and on one fake clock. Every request is for <see cref="Host"/>.</summary>
internal sealed class TestSite : IAsyncDisposable
{
    public const string Host = "example.com";

    private static readonly IHttpForwarder Forwarder = new ServiceCollection().AddLogging().AddHttpForwarder().BuildServiceProvider().GetRequiredService<IHttpForwarder>();

    private readonly TempFolder _folder = new();
    private readonly HttpMessageInvoker _upstream = new(Loopback.NewHandler());
    private readonly HttpClient _client = new(Loopback.NewHandler()) { Timeout = Loopback.Patience };
    private readonly ConcurrentQueue<Exception> _thrown = new();
    private readonly SiteShape _shape;
    private WebApplication _server = null!;
    private Backend _backend = null!;

    private TestSite(SiteShape shape) => (_shape, Options) = (shape, new() { CacheRoot = _folder["cache"] });

    public FakeTimeProvider Clock { get; } = new(new DateTimeOffset(2026, 3, 1, 12, 0, 0, TimeSpan.Zero));

    public LarderOptions Options { get; }

    public TestLog Log { get; } = new();

    public TestOrigin Origin { get; private set; } = null!;

    public CacheEngine Engine { get; private set; } = null!;

    public Cache Cache { get; private set; } = null!;

    public Store Store => Cache.Store;

    public string Url => _server.Urls.First();

    /// <summary>What has come out of the cache's middleware as an exception.</summary>
    public IReadOnlyList<Exception> Thrown => [.. _thrown];

    public static async Task<TestSite> StartAsync(Action<LarderOptions>? configure = null, SiteShape? shape = null)
    {
        var site = new TestSite(shape ?? new());
        configure?.Invoke(site.Options);
        site.Origin = await TestOrigin.StartAsync(site.Clock);
        site._backend = new(new((site._shape.OriginUrl ?? site.Origin.Url).TrimEnd('/')), TimeProvider.System);
        await site.StartCacheAsync();
        return site;
    }

    /// <summary>The key of a path and query on this site.</summary>
    public string KeyOf(string target) => CacheKey.Create($"http://{Host}:80", target, Options);

    public string HeaderPathOf(string target) => Store.Layout.HeaderOf(EntryName.Of(KeyOf(target)));

    public string DataPathOf(string target) => Store.Layout.DataOf(EntryName.Of(KeyOf(target)));

    /// <summary>The files under the root whose names match a pattern.</summary>
    public string[] Files(string pattern = "*") => Directory.GetFiles(Options.CacheRoot!, pattern, SearchOption.AllDirectories);

    public void Advance(double seconds) => Clock.Advance(TimeSpan.FromSeconds(seconds));

    public Task<Received> GetAsync(string target, params string[] headers) => SendAsync("GET", target, headers);

    public async Task<Received> SendAsync(string method, string target, params string[] headers) => await Received.ReadAsync(await OpenAsync(method, target, headers));

    /// <summary>Sends a request, and returns as soon as the head of its response has arrived.</summary>
    public Task<HttpResponseMessage> OpenAsync(string method, string target, params string[] headers) => OpenAsync(Received.Request(method, Url + target, headers));

    public Task<HttpResponseMessage> OpenAsync(HttpRequestMessage request, CancellationToken cancellation = default)
    {
        request.Headers.Host ??= Host;
        if (_shape.Http2)
        {
            (request.Version, request.VersionPolicy) = (new(2, 0), HttpVersionPolicy.RequestVersionExact);
        }

        return _client.SendAsync(request, HttpCompletionOption.ResponseHeadersRead, cancellation);
    }

    /// <summary>Waits until this many requests in all have chosen to share another's fetch.</summary>
    public Task JoinedAsync(int count) => Loopback.UntilAsync(() => Cache.SharedFetches.Joined >= count);

    /// <summary>Waits until nothing is being fetched in the background or written.</summary>
    public async Task SettleAsync()
    {
        await Engine.Background.WhenIdleAsync().WaitAsync(Loopback.Patience);
        await Loopback.UntilAsync(() => Store.OpenDrafts == 0);
    }

    /// <summary>Stops the cache and starts a new one on the same folder, with nothing in memory.</summary>
    public async Task RestartAsync()
    {
        await StopCacheAsync();
        await StartCacheAsync();
    }

    public async ValueTask DisposeAsync()
    {
        _client.Dispose();
        await Origin.DisposeAsync();
        await StopCacheAsync();
        _backend.Dispose();
        _upstream.Dispose();
        _folder.Dispose();
    }

    private async Task StartCacheAsync()
    {
        Engine = new(Clock, Log, new() { PortableFiles = _shape.PortableFiles, InlineScheduling = _shape.Inline, OwnsProcess = _shape.Inline, Files = _shape.Files, DiskPatience = _shape.DiskPatience });
        Cache = Engine.Open(Options);
        var (engine, scope) = (Engine, new CacheScope(Cache, Options, ServerIdentity.Anonymous, _shape.InProcess ? ApplicationOrigin.Of : OriginOf)
        {
            Tunnel = _shape.InProcess ? Origin.HandleAsync : ForwardAsync,
            Sendfile = _shape.Sendfile,
            FetchesAnonymously = !_shape.InProcess,
        });
        _server = await Loopback.StartAsync(
            async context =>
            {
                try
                {
                    _shape.InFront?.Invoke(context);
                    var application = new ApplicationOrigin(context, new(Origin.HandleAsync, engine.Background));
                    await application.FinishAsync(engine.InvokeAsync(context, scope, context.Features.Get<IHttpRequestFeature>()!.RawTarget));
                }
                catch (Exception error)
                {
                    _thrown.Enqueue(error);
                    throw;
                }
            },
            Configure,
            polled: Libc.IsSupported && !_shape.InProcess && !_shape.KestrelSockets);
    }

    private void Configure(ListenOptions listener)
    {
        (_shape.Http2 ? listener : listener.UseDirectOutput()).Protocols = _shape.Http2 ? HttpProtocols.Http2 : HttpProtocols.Http1;
        if (_shape.AsciiHeaders)
        {
            listener.KestrelServerOptions.ResponseHeaderEncodingSelector = _ => null;
        }
    }

    private async Task StopCacheAsync()
    {
        await _server.StopAsync();
        await _server.DisposeAsync();
        await Engine.DisposeAsync();
    }

    /// <summary>The proxy's own origin. Its time limit is on the real clock, so it is one that no test reaches.</summary>
    private ProxyOrigin OriginOf(HttpContext context)
    {
        var headers = new ProxyHeaders(new() { ProxyPreserveHost = true, ProxyAddHeaders = false }, Host, new("http", context.Request.Headers.Host.ToString()), client: null);
        return new(_backend, context.Features.Get<IHttpRequestFeature>()!.RawTarget, headers, TimeSpan.FromHours(1), NullLogger.Instance);
    }

    private async Task ForwardAsync(HttpContext context)
    {
        if (await Forwarder.SendAsync(context, _backend.Options.Url, _upstream) != ForwarderError.None && context.Response.HasStarted)
        {
            context.Abort();
        }
    }
}
