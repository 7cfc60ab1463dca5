using Larder.Testing.Soaks;

namespace Larder.Cli.Tests.Reliability;

public sealed class CrashTests
{
    [Fact]
    public async Task KilledAtRandomMoments_KeepsFinishedEntries_ForgetsUnfinishedOnes_AndSweepsTheDebris()
    {
        var run = new KillRun(new(), seed: 1);

        await run.RunAsync(kills: 3);

        Assert.True(run is { Finished: >= 3, Interrupted: >= 3, Debris: >= 3 }, $"{run.Finished} finished, {run.Interrupted} interrupted, {run.Debris} debris");
    }
}
