using System.Collections.Concurrent;
using Microsoft.Playwright;

namespace Larder.Dashboard.Tests;

/// <summary>An origin, the built <c>larder</c> in front of it, and a browser tab.</summary>
internal sealed class Session(TestOrigin origin, LarderProcess larder, IPage page, Uri admin) : IAsyncDisposable
{
    public TestOrigin Origin => origin;

    public LarderProcess Larder => larder;

    public IPage Page => page;

    public Uri Admin => admin;

    /// <summary>Script errors, alerts, and requests to anywhere but the admin listener.</summary>
    public ConcurrentQueue<string> Incidents { get; } = [];

    public ILocator Rows => page.Locator("#entries tbody tr");

    public static async Task<Session> StartAsync(Chromium chromium, string directives = "", BrowserNewPageOptions? options = null)
    {
        var page = await chromium.NewPageAsync(options);
        var origin = await TestOrigin.StartAsync();
        origin.Serve("*", "hello", "Cache-Control: max-age=600");
        var larder = await LarderProcess.StartAsync($"Listen 127.0.0.1:0\nCacheAdminListen 0\nCacheRoot cache\nCacheEnable disk /\nProxyPass / {origin.Url}/\n{directives}");
        var session = new Session(origin, larder, page, await larder.AdminUrlAsync());
        page.PageError += (_, error) => session.Incidents.Enqueue(error);
        page.Dialog += (_, dialog) => session.Incidents.Enqueue($"alert: {dialog.Message}");
        page.Request += (_, request) =>
        {
            if (!request.Url.StartsWith($"{session.Admin}", StringComparison.Ordinal))
            {
                session.Incidents.Enqueue(request.Url);
            }
        };
        return session;
    }

    public Task OpenAsync() => page.GotoAsync($"{admin}");

    public ILocator Button(string name) => page.GetByRole(AriaRole.Button, new() { Name = name, Exact = true });

    /// <summary>Requests a target of <c>site.test</c> through the cache.</summary>
    public async Task<Received> VisitAsync(string target, params string[] headers) =>
        await Received.ReadAsync(await larder.Client.SendAsync(Received.Request("GET", $"{larder.Url}{target[1..]}", ["Host: site.test", .. headers])));

    public async ValueTask DisposeAsync()
    {
        await page.CloseAsync();
        await larder.DisposeAsync();
        await origin.DisposeAsync();
    }
}
