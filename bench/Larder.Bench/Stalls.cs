namespace Larder.Bench;

/// <summary>Hot hits while other requests wait: on an origin that trickles, on a disk that has stopped taking writes, and on one that reads slowly.</summary>
internal sealed class Stalls(Contenders contenders, Clients clients, Race race)
{
    public const string Name = "stalls";

    /// <summary>The requests that wait.</summary>
    public static Load Waiting { get; } = new("waiting", 64 << 10, 0, 200);

    /// <summary>Hits on files that are not in the page cache.</summary>
    private static Load Cold { get; } = Waiting with { Urls = 5000 };

    /// <summary>Needs root, to mount, freeze and slow down a file system of its own.</summary>
    public async Task<List<Figures>> RunAsync()
    {
        using var folder = new TempFolder();
        var (image, disk) = (folder["disk.img"], Directory.CreateDirectory(folder["disk"]).FullName);
        await MustAsync("truncate", "-s", "2G", image);
        await MustAsync("mkfs.ext4", "-q", image);
        await MustAsync("mount", "-o", "loop", image, disk);
        try
        {
            await using var larder = await contenders.StartAsync(Contenders.Larder, Load.Hot1K, Path.Combine(disk, "cache"));
            await race.WarmUpAsync(larder, Load.Hot1K);
            await race.FillAsync(larder, Cold);
            var figures = new List<Figures>();
            for (var round = 0; round < race.Timing.Rounds; round++)
            {
                figures.Add(await race.MeasureAsync(larder, Load.Hot1K) with { Load = "hot-1k alone" });
                figures.Add(await BesideAsync(larder, Waiting, $"slow/{round}") with { Load = "hot-1k, 200 requests waiting on the origin" });
                await MustAsync("fsfreeze", "--freeze", disk);
                try
                {
                    figures.Add(await BesideAsync(larder, Waiting, $"frozen{round}") with { Load = "hot-1k, 200 requests waiting to be written" });
                }
                finally
                {
                    await MustAsync("fsfreeze", "--unfreeze", disk);
                }

                await MustAsync("sync");
                using var throttle = SlowReads.TryStart(larder.Daemon.Id, disk, longerThan: Load.Hot1K.BodyLength);
                if (throttle is not null)
                {
                    figures.Add(await BesideAsync(larder, Cold, "a") with { Load = "hot-1k, 200 requests waiting to be read" });
                }
            }

            return [.. figures.GroupBy(one => one.Load).Select(group => Figures.Medians([.. group]))];
        }
        finally
        {
            await MustAsync("umount", "--lazy", disk);
        }
    }

    private static async Task MustAsync(string program, params string[] arguments)
    {
        if (await ChildProcess.RunAsync(Outside.Program(program), arguments) is { ExitCode: not 0 } failed)
        {
            throw new InvalidOperationException($"{program} failed: {failed.Error}");
        }
    }

    private async Task<Figures> BesideAsync(Contender larder, Load load, string series)
    {
        var waiting = clients.RunAsync(larder.Url, load, series, race.Timing.Seconds + 2);
        await Task.Delay(1000);
        var figures = await race.MeasureAsync(larder, Load.Hot1K, isAlone: false);
        Console.Error.WriteLine($"{Report.Line(figures)} beside {series}, of which {(await waiting).Requests} finished");
        return figures;
    }
}
