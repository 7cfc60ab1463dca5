using System.Diagnostics;
using System.Text.RegularExpressions;

namespace Larder.Cli.Tests.Conformance;

/// <summary>The public suite http-cache-tests, against the built command.</summary>
public sealed class SuiteTests
{
    [Fact]
    public async Task EveryCase_Passes_OrIsListedWithItsReason()
    {
        Outside.Program("npm");
        var runner = Path.Combine(Outside.Repository, "tests", "conformance", "run.mjs");
        await using var suite = new ChildProcess(new ProcessStartInfo(Outside.Program("node"), [runner, "--larder", new Launch().Binary]));

        // Each round prints a line, so no single wait has to cover them all.
        for (var seen = 0; !suite.Output.Contains("unexpected\n", StringComparison.Ordinal); seen = suite.Output.Length)
        {
            await suite.WaitForAsync("\n", seen);
        }

        Assert.True((await suite.WaitAsync()).ExitCode == 0, suite.Output);
        var score = Regex.Match(suite.Output, @"\d+ of \d+ required, \d+ of \d+ optimal").Value;
        Assert.Contains($"**{score}**", File.ReadAllText(Path.Combine(Outside.Repository, "docs", "caching.md")), StringComparison.Ordinal);
    }
}
