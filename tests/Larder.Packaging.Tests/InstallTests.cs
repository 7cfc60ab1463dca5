using System.IO.Compression;
using System.Security;
using Microsoft.AspNetCore.Http;

namespace Larder.Packaging.Tests;

/// <summary>Each test has a package cache of its own, where no earlier package of the same version can be found.</summary>
public sealed class InstallTests(PackedClone clone) : IClassFixture<PackedClone>
{
    private static readonly string Version = typeof(LarderOptions).Assembly.GetName().Version!.ToString(3);

    [Fact]
    public void Pack_GivesTheTwoLibrariesAndTheTool()
    {
        Assert.Equal(
            [$"Larder.Caching.{Version}.nupkg", $"Larder.Caching.Redis.{Version}.nupkg", $"Larder.Cli.{Version}.nupkg"],
            Directory.GetFiles(clone.Packages).Select(Path.GetFileName).Order(StringComparer.Ordinal));

        using var library = ZipFile.OpenRead(Path.Combine(clone.Packages, $"Larder.Caching.{Version}.nupkg"));
        using var redis = ZipFile.OpenRead(Path.Combine(clone.Packages, $"Larder.Caching.Redis.{Version}.nupkg"));
        Assert.NotNull(library.GetEntry("lib/net10.0/Larder.Caching.xml"));
        Assert.Equal(["System.IO.Hashing"], Dependencies(library).Keys);
        Assert.Equal($"[{Version}]", Dependencies(redis)["Larder.Caching"]);
    }

    [Fact]
    public async Task InstalledTool_CachesInTheUsersCacheFolder()
    {
        using var home = new TempFolder();
        await PackedClone.DotnetAsync(home.Path, home["nuget"], "tool", "install", "Larder.Cli", "--tool-path", home["tools"], "--source", clone.Packages);
        await using var origin = await Loopback.StartAsync(context =>
        {
            context.Response.Headers.CacheControl = "max-age=600";
            return context.Response.WriteAsync($"{Guid.NewGuid()}");
        });
        var launch = new Launch { Binary = home["tools/larder"], Environment = { ["XDG_CACHE_HOME"] = home["cache"] } };
        await using var larder = await LarderProcess.StartAsync(["serve", "--origin", origin.Urls.First(), "--listen", "127.0.0.1:0"], launch);

        Assert.Equal(await larder.Client.GetStringAsync("/a"), await larder.Client.GetStringAsync("/a"));
        Assert.Single(Directory.GetFiles(home["cache/larder"], "*.data", SearchOption.AllDirectories));
    }

    [Fact]
    public async Task NewWebProject_CachesWithThePackage()
    {
        using var home = new TempFolder();
        var project = home["Shop"];
        var restored = (await PackedClone.DotnetAsync(home.Path, null, "nuget", "locals", "global-packages", "--list", "--force-english-output")).Split(": ", 2)[1].Trim();
        home.Write("nuget.config", $"""
            <configuration>
              <packageSources>
                <clear />
                <add key="larder" value="{SecurityElement.Escape(clone.Packages)}" />
                <add key="others" value="{SecurityElement.Escape(restored)}" />
              </packageSources>
              <packageSourceMapping>
                <packageSource key="larder"><package pattern="Larder.*" /></packageSource>
                <packageSource key="others"><package pattern="*" /></packageSource>
              </packageSourceMapping>
            </configuration>
            """);
        await PackedClone.DotnetAsync(home.Path, home["nuget"], "new", "web", "--output", project, "--no-restore", "--no-update-check");
        await PackedClone.DotnetAsync(project, home["nuget"], "add", "package", "Larder.Caching", "--version", Version);

        // The manual's first example.
        var manual = await File.ReadAllTextAsync(Path.Combine(Outside.Repository, "docs", "library.md"));
        home.Write("Shop/Program.cs", manual.Split("```csharp")[1].Split("```")[0]);
        await PackedClone.DotnetAsync(project, home["nuget"], "build", "--no-restore", "-warnaserror");
        await using var shop = await WebProcess.StartAsync(project, "bin/Debug/net10.0/Shop.dll");

        var (first, second) = (await shop.GetAsync("/"), await shop.GetAsync("/"));

        Assert.Equal((200, first.Body, true), (second.Status, second.Body, second.IsHit));
    }

    private static Dictionary<string, string> Dependencies(ZipArchive package)
    {
        using var manifest = package.Entries.Single(entry => entry.Name.EndsWith(".nuspec", StringComparison.Ordinal)).Open();
        return System.Xml.Linq.XDocument.Load(manifest).Descendants().Where(element => element.Name.LocalName == "dependency")
            .ToDictionary(element => element.Attribute("id")!.Value, element => element.Attribute("version")!.Value);
    }
}
