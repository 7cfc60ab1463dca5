using Larder.Rules;

namespace Larder.Caching.Tests.Rules;

public sealed class ManualTests
{
    [Fact]
    public void EveryReason_IsInTheManual()
    {
        var manual = File.ReadAllText(Path.Combine(Outside.Repository, "docs", "caching.md"));

        Assert.All(Enum.GetValues<Reason>(), reason => Assert.Contains($"| `{reason.Token()}` |", manual, StringComparison.Ordinal));
    }
}
