using Larder.Cli.Tests.Hosting;
using Microsoft.AspNetCore.Http;

namespace Larder.Cli.Tests.Conformance;

/// <summary>Debian's apache2 does not read CDN-Cache-Control, and must still not serve wrongly what Larder stored by it.</summary>
public sealed class TargetedFieldTests
{
    // Each response arrives 1000 seconds old. The last two columns say what Apache may do with the entry.
    private static readonly (string Targeted, string Other, bool IsFresh, bool MayStandIn)[] Cases =
    [
        ("max-age=6000", "Cache-Control: max-age=6000", true, true),
        ("max-age=6000", "X-Nothing: else", true, true),
        ("max-age=60", "X-Nothing: else", false, true),
        ("max-age=60", "Cache-Control: max-age=6000", false, true),
        ("max-age=60", "Cache-Control: s-maxage=6000", false, true),
        ("max-age=60", "Expires: Fri, 01 Jan 2100 00:00:00 GMT", false, true),
        ("max-age=60", "Last-Modified: Sat, 01 Jan 2000 00:00:00 GMT", false, true),
        ("max-age=6000", "Cache-Control: max-age=60", false, true),
        ("max-age=6000", "Expires: 0", false, true),
        ("max-age=60, must-revalidate", "Cache-Control: max-age=6000", false, false),
        ("max-age=6000, no-cache", "Cache-Control: max-age=6000", false, false),
        ("max-age=6000", "Cache-Control: max-age=6000, private", false, false),
        ("max-age=6000", "Cache-Control: no-store", false, false),
    ];

    [Fact]
    public async Task Apache_ServesTheEntry_OnlyWhileBothFieldsAllowIt()
    {
        using var folder = new TempFolder();
        var isFilled = false;
        await using var origin = await Origin.StartAsync(context =>
        {
            var (index, fails) = context.Request.Path.Value!.Split('/') is [_, var kind, var number] ? (int.Parse(number, null), kind == "failing") : default;
            context.Response.StatusCode = isFilled && fails ? 503 : 200;
            TestOrigin.SetHeaders(context.Response, isFilled ? [] : [$"CDN-Cache-Control: {Cases[index].Targeted}", Cases[index].Other, "Age: 1000"]);
            return context.Response.WriteAsync(isFilled ? "origin" : "stored");
        });
        var directives = $"CacheRoot {ApacheServer.CacheFolder(folder["cache"])}\nCacheEnable disk /\nProxyPass / {origin.Url}";
        await using (var larder = await LarderProcess.StartAsync($"Listen 127.0.0.1:0\n{ApacheServer.UserLines}\n{directives}"))
        {
            foreach (var target in Enumerable.Range(0, Cases.Length).SelectMany(index => new[] { $"/working/{index}", $"/failing/{index}" }))
            {
                Assert.EndsWith("; stored", (await Wire.AskAsync(larder.Port, target)).Headers["Cache-Status"].ToString(), StringComparison.Ordinal);
            }
        }

        isFilled = true;
        await using var apache = await ApacheServer.StartAsync(directives);

        foreach (var (index, expected) in Cases.Index())
        {
            var (working, failing) = (await Wire.AskAsync(apache.Port, $"/working/{index}"), await Wire.AskAsync(apache.Port, $"/failing/{index}"));
            Assert.Equal(expected, expected with { IsFresh = working.Body == "stored", MayStandIn = failing.Body == "stored" });
        }
    }
}
