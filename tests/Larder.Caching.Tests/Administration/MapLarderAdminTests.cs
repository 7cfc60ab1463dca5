using System.Net;
using System.Security.Claims;
using System.Text.Encodings.Web;
using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Authorization;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace Larder.Caching.Tests.Administration;

public sealed class MapLarderAdminTests : IDisposable
{
    private const string Operator = "X-Role: operator";

    private static readonly AuthorizationPolicy Operators = new AuthorizationPolicyBuilder().RequireRole("operator").Build();

    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("nothing")]
    [InlineData("fallback")]
    [InlineData("anonymous")]
    public async Task WithoutAPolicyInForce_EverythingIsClosed(string given)
    {
        await using var app = await StartAsync(
            app => _ = given == "anonymous" ? app.MapGroup("").AllowAnonymous().MapLarderAdmin().RequireAuthorization(Operators) : app.MapLarderAdmin(),
            given == "fallback" ? Operators : null);
        var admin = new AdminCalls(app.Urls.First() + "/larder", Operator);

        Assert.Contains("RequireAuthorization", AdminCalls.ProblemOf(403, await admin.PostPurgeAsync("""{"all":true}""")));
        await Assert.AllAsync(["/", "/app.js", "/stats", "/entries", "/healthz", "/metrics"], async path => AdminCalls.ProblemOf(403, await admin.GetAsync(path)));
    }

    [Fact]
    public async Task WithAPolicy_OnlyItsUsersGetIn_AndNothingOfItIsCached()
    {
        await using var app = await StartAsync(app => app.MapGroup("/ops").RequireAuthorization(Operators).MapLarderAdmin("/cache/"));
        var root = app.Urls.First();
        var (site, stranger, admin) = (new AdminCalls(root), new AdminCalls(root + "/ops/cache"), new AdminCalls(root + "/ops/cache", Operator));
        await site.GetAsync("/page");

        Assert.Equal([$"{root}/page"], await admin.UrlsAsync());
        Assert.Equal((401, 403), ((await stranger.GetAsync("/entries")).Status, (await stranger.PostPurgeAsync("""{"all":true}""", "X-Role: guest")).Status));
        AdminCalls.ProblemOf(403, await admin.PostPurgeAsync("""{"all":true}""", "Origin: http://elsewhere.test"));
        Assert.True((await site.GetAsync("/page")).IsHit);
        Assert.Equal(1, await admin.PurgeAsync("url", $"{root}/page"));
        Assert.False((await site.GetAsync("/page")).IsHit);
        Assert.Equal("./cache/", (await admin.GetAsync(""))["Location"]);
        Assert.Contains("<title>Larder</title>", (await admin.GetAsync("/")).Body);
    }

    private async Task<WebApplication> StartAsync(Action<WebApplication> map, AuthorizationPolicy? fallback = null)
    {
        var builder = WebApplication.CreateEmptyBuilder(new());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0));
        builder.Services.AddRouting().AddLarder(options => (options.CacheRoot, options.StoreNoStore, options.IgnoreNoLastMod) = (_folder["cache"], true, true));
        builder.Services.AddAuthorization(options => options.FallbackPolicy = fallback).AddWebEncoders()
            .AddAuthenticationCore(options => options.AddScheme<RoleHeader>(options.DefaultScheme = "role", null));
        var app = builder.Build();
        app.UseAuthentication().UseAuthorization().UseLarder();
        app.MapGet("/page", context => TestOrigin.RespondAsync(context, [1], AdminSite.Fresh));
        map(app);
        await app.StartAsync();
        return app;
    }

    private sealed class RoleHeader(IOptionsMonitor<AuthenticationSchemeOptions> options, ILoggerFactory logs, UrlEncoder encoder)
        : AuthenticationHandler<AuthenticationSchemeOptions>(options, logs, encoder)
    {
        protected override Task<AuthenticateResult> HandleAuthenticateAsync() => Task.FromResult(Request.Headers["X-Role"] is [{ } role]
            ? AuthenticateResult.Success(new(new(new ClaimsIdentity([new(ClaimTypes.Role, role)], Scheme.Name)), Scheme.Name))
            : AuthenticateResult.NoResult());
    }
}
