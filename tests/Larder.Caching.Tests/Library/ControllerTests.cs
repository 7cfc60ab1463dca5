using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Mvc;
using Microsoft.AspNetCore.Mvc.Authorization;
using Microsoft.AspNetCore.Mvc.Filters;
using Microsoft.Extensions.DependencyInjection;

namespace Larder.Caching.Tests.Library;

public sealed class ControllerTests
{
    [Theory]
    [InlineData("/shop/plain", true)]
    [InlineData("/shop/off", false)]
    [InlineData("/shop/small", false)]
    public async Task Attributes_DecideWhetherAnActionIsStored(string path, bool isStored)
    {
        await using var app = await StartAsync(_ => { });

        var (first, second) = (await app.GetAsync(path), await app.GetAsync(path));

        Assert.Equal(("goods", "goods", isStored), (first.Body, second.Body, second.IsHit));
    }

    [Theory]
    [InlineData("/shop/filter")]
    [InlineData("/shop/type-filter")]
    public async Task AuthorizationFilter_IsAskedForEveryRequest(string path)
    {
        await using var app = await StartAsync(_ => { });

        Assert.Equal((200, 401), ((await app.GetAsync(path, "X-Key: right")).Status, (await app.GetAsync(path)).Status));
    }

    [Fact]
    public async Task GlobalAuthorizeFilter_IsAskedForEveryRequest()
    {
        await using var app = await StartAsync(mvc => mvc.Filters.Add(new AuthorizeFilter()));

        Assert.Equal((200, 401), ((await app.GetAsync("/shop/plain", await app.SignInAsync("ann"))).Status, (await app.GetAsync("/shop/plain")).Status));
    }

    [Fact]
    public async Task FilterOfTheApplicationsOwn_IsAskedEvenWhereAnonymousUsersAreAllowed()
    {
        await using var app = await StartAsync(_ => { });

        Assert.Equal((200, 401), ((await app.GetAsync("/shop/anonymous", "X-Key: right")).Status, (await app.GetAsync("/shop/anonymous")).Status));
    }

    private static Task<TestApp> StartAsync(Action<MvcOptions> configure) => TestApp.StartAsync(
        (_, web) =>
        {
            web.UseLarder();
            web.MapControllers();
        },
        services =>
        {
            TestApp.AddSignIn(services);
            services.AddControllers(configure).AddApplicationPart(typeof(ShopController).Assembly);
        });
}

[Route("shop")]
[ResponseCache(Duration = 60)]
public sealed class ShopController : ControllerBase
{
    [HttpGet("plain")]
    public IActionResult Plain() => Content("goods");

    [HttpGet("off")]
    [DisableLarder]
    public IActionResult Off() => Plain();

    [HttpGet("small")]
    [LarderBounds(MaxFileSize = 4)]
    public IActionResult Small() => Plain();

    [HttpGet("filter")]
    [NeedsKey]
    public IActionResult Filter() => Plain();

    [HttpGet("type-filter")]
    [TypeFilter<NeedsKeyAttribute>]
    public IActionResult TypeFilter() => Plain();

    [HttpGet("anonymous")]
    [NeedsKey]
    [Microsoft.AspNetCore.Authorization.AllowAnonymous]
    public IActionResult Anonymous() => Plain();

    [AttributeUsage(AttributeTargets.Method)]
    private sealed class NeedsKeyAttribute : Attribute, IAuthorizationFilter
    {
        public void OnAuthorization(AuthorizationFilterContext context) => context.Result = context.HttpContext.Request.Headers["X-Key"] == "right" ? null : new UnauthorizedResult();
    }
}
