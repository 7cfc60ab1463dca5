using System.Diagnostics;

namespace Larder.Packaging.Tests;

/// <summary>The packages of a git clone of the sources as they are now. The clone is gone by the time that they are used.</summary>
public sealed class PackedClone : IAsyncLifetime
{
    private static readonly TimeSpan BuildPatience = TimeSpan.FromMinutes(5);
    private static readonly string[] NotInGit = ["bin", "obj", "artifacts", "node_modules", ".git"];

    private readonly TempFolder _folder = new();

    public string Packages => _folder["packages"];

    /// <summary>Runs the SDK in a folder, and returns what it printed.</summary>
    public static Task<string> DotnetAsync(string folder, string? packageCache, params string[] arguments)
    {
        // A build server would outlive the test, and hold its output open.
        var start = new ProcessStartInfo("dotnet", arguments)
        {
            WorkingDirectory = folder,
            Environment = { ["MSBUILDDISABLENODEREUSE"] = "1", ["DOTNET_CLI_USE_MSBUILD_SERVER"] = "0", ["UseSharedCompilation"] = "false" },
        };
        if (packageCache is not null)
        {
            start.Environment["NUGET_PACKAGES"] = packageCache;
        }

        return RunAsync(start);
    }

    public async ValueTask InitializeAsync()
    {
        var (origin, clone) = (_folder["origin"], _folder["clone"]);
        Copy(new(Outside.Repository), origin);
        await GitAsync(origin, "init");
        await GitAsync(origin, "add", ".");
        await GitAsync(origin, "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false", "commit", "--no-verify", "--message=Sources");
        await GitAsync(origin, "clone", new Uri(origin).AbsoluteUri, clone);

        // The analyzers have had their say in the build that made these tests, and would double the time.
        await DotnetAsync(clone, null, "pack", "-warnaserror", "-p:RunAnalyzers=false", "-p:RestoreLockedMode=true", "-p:NuGetAudit=false");
        Assert.Equal("", await GitAsync(clone, "status", "--porcelain"));
        Directory.Move(Path.Combine(clone, "artifacts", "packages"), Packages);
        Directory.Delete(Path.Combine(clone, "src"), recursive: true);
    }

    public ValueTask DisposeAsync()
    {
        _folder.Dispose();
        return default;
    }

    private static Task<string> GitAsync(string folder, params string[] arguments) => RunAsync(new(Outside.Program("git"), arguments) { WorkingDirectory = folder });

    private static async Task<string> RunAsync(ProcessStartInfo start)
    {
        await using var child = new ChildProcess(start);
        var finished = await child.WaitAsync(BuildPatience);
        Assert.True(finished.ExitCode == 0, $"{start.FileName} {string.Join(' ', start.ArgumentList)} failed:\n{child.Output}");
        return finished.Output;
    }

    private static void Copy(DirectoryInfo from, string to)
    {
        Directory.CreateDirectory(to);
        foreach (var item in from.EnumerateFileSystemInfos().Where(item => !NotInGit.Contains(item.Name)))
        {
            if (item is DirectoryInfo folder)
            {
                Copy(folder, Path.Combine(to, item.Name));
            }
            else
            {
                File.Copy(item.FullName, Path.Combine(to, item.Name));
            }
        }
    }
}
