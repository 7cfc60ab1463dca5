using Microsoft.Playwright;

namespace Larder.Dashboard.Tests;

/// <summary>The machine's Chromium, started once for all the tests that need it.</summary>
public sealed class Chromium : IAsyncDisposable
{
    private IPlaywright? _playwright;
    private IBrowser? _browser;

    /// <summary>A tab with storage of its own.</summary>
    public async Task<IPage> NewPageAsync(BrowserNewPageOptions? options = null)
    {
        var program = Outside.Program("chromium");
        _playwright ??= await Playwright.CreateAsync();
        _browser ??= await _playwright.Chromium.LaunchAsync(new() { ExecutablePath = program, Args = ["--disable-gpu", "--disable-quic", "--no-proxy-server"] });
        Assertions.SetDefaultExpectTimeout((float)Loopback.Patience.TotalMilliseconds);
        return await _browser.NewPageAsync(options);
    }

    public async ValueTask DisposeAsync()
    {
        await (_browser?.DisposeAsync() ?? default);
        _playwright?.Dispose();
    }
}
