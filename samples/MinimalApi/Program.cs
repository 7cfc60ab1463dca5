using System.Collections.Concurrent;
using Larder;

var builder = WebApplication.CreateBuilder(args);
builder.Services.AddLarder();
builder.Services.AddLarderOutputCache();
builder.WebHost.ConfigureKestrel(kestrel => kestrel.ConfigureEndpointDefaults(listener => listener.UseLarderSendfile()));

var app = builder.Build();
app.UseLarder();
app.UseOutputCache();

var prices = new ConcurrentDictionary<string, decimal> { ["jam"] = 3.50m, ["tea"] = 2.20m };

// A response's own headers say whether it is stored, for how long, and under which tags.
app.MapGet("/prices/{name}", (string name, HttpResponse response) =>
{
    response.Headers.CacheControl = "public, max-age=300";
    response.Headers["Cache-Tag"] = "prices";
    return prices.TryGetValue(name, out var price) ? Results.Ok(new { name, price, madeAt = DateTimeOffset.UtcNow }) : Results.NotFound();
});

// The PUT invalidates its own URL. The tag reaches everything else that shows a price.
app.MapPut("/prices/{name}", async (string name, decimal price, ILarderCache cache) =>
{
    prices[name] = price;
    var purge = await cache.PurgeTagAsync("prices");
    return new { purged = purge.Count };
});

// ASP.NET Core's output cache, kept on disk.
app.MapGet("/report", () => new { total = prices.Values.Sum(), madeAt = DateTimeOffset.UtcNow })
    .CacheOutput(policy => policy.Expire(TimeSpan.FromHours(1)).Tag("prices"))
    .DisableLarder();

// Larger than the MaxFileSize of appsettings.json, and stored as it streams.
app.MapGet("/catalogue", async (HttpResponse response) =>
{
    (response.ContentType, response.Headers.CacheControl) = ("text/plain", "public, max-age=3600");
    for (var page = 0; page < 200; page++)
    {
        await response.WriteAsync(string.Concat(Enumerable.Range(page * 1000, 1000).Select(item => $"item {item}\n")));
    }
}).WithLarder(options => options.MaxFileSize = 100 << 20);

app.Run();
