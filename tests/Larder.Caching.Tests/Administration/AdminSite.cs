using Larder.Admin;
using Larder.Caching.Tests.Reliability;
using Larder.Rules;
using Microsoft.AspNetCore.Builder;

namespace Larder.Caching.Tests.Administration;

/// <summary>A <see cref="TestSite"/> with an open admin API on a socket of its own.</summary>
internal sealed class AdminSite : IAsyncDisposable
{
    public const string Root = "http://" + TestSite.Host, Fresh = "Cache-Control: max-age=600";

    private WebApplication _server = null!;
    private AdminApi _api = null!;

    public TestSite Site { get; private set; } = null!;

    public AdminCalls Admin { get; private set; } = null!;

    public FailingFiles Disk { get; } = new();

    public static async Task<AdminSite> StartAsync(Action<LarderOptions>? configure = null)
    {
        var both = new AdminSite();
        both.Site = await TestSite.StartAsync(configure, new() { Files = both.Disk.Over });
        both.Attach();
        both._server = await Loopback.StartAsync(context => both._api.HandleAsync(context, context.Request.Path.Value!));
        both.Admin = new(both._server.Urls.First());
        return both;
    }

    public void Deconstruct(out TestSite site, out AdminCalls admin) => (site, admin) = (Site, Admin);

    public async Task RestartAsync()
    {
        _api.Dispose();
        await Site.RestartAsync();
        Attach();
    }

    public async ValueTask DisposeAsync()
    {
        await _server.StopAsync();
        await _server.DisposeAsync();
        _api.Dispose();
        await Site.DisposeAsync();
    }

    private void Attach() => _api = new(Site.Engine, Site.Clock, url => url.KeysUnder(Site.Options, ServerIdentity.Anonymous, url.IsHttps), (_, _) => { });
}
