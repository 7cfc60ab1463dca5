namespace Larder.Bench;

/// <summary>How many rounds a load has, and the seconds in each and in the warm-up.</summary>
internal sealed record Timing(int Rounds, int Seconds, int WarmUp);

/// <summary>Runs a load against the contenders in turn, round after round, and checks that they did what is being measured.</summary>
internal sealed class Race(Contenders contenders, Origin origin, Clients clients, Timing timing)
{
    private const int SampleSize = 40, FirstSeconds = 10, MostStarts = 3;

    private int _series;

    public Timing Timing => timing;

    public async Task<List<Figures>> RunAsync(Load load, IEnumerable<string> names)
    {
        var (running, figures) = (new List<Contender>(), new List<Figures>());
        try
        {
            foreach (var name in names)
            {
                running.Add(await contenders.StartAsync(name, load));
                await FillAsync(running[^1], load);
            }

            // Only now, since the filling of one can push another's files out of the page cache.
            foreach (var contender in running)
            {
                await WarmUpAsync(contender, load);
            }

            var rounds = load.IsFromStart ? Math.Min(timing.Rounds, MostStarts) : timing.Rounds;
            for (var round = 0; round < rounds; round++)
            {
                foreach (var contender in running.Skip(round % running.Count).Concat(running.Take(round % running.Count)))
                {
                    figures.Add(await MeasureAsync(contender, load));
                    Console.Error.WriteLine(Report.Line(figures[^1]));
                }
            }
        }
        finally
        {
            foreach (var contender in running)
            {
                await contender.DisposeAsync();
            }
        }

        return [.. running.Select(contender => Figures.Medians(RoundsOf(contender.Name), RoundsOf(Contenders.Reference)))];

        List<Figures> RoundsOf(string name) => figures.FindAll(one => one.Contender == name);
    }

    /// <summary>Asks for every URL of a load once, and compares the bodies.</summary>
    public Task FillAsync(Contender contender, Load load) =>
        clients.CheckAsync(contender.Url, load, SeriesOf(load), Enumerable.Range(0, load.Urls).Select(number => (long)number));

    /// <summary>Asks for every URL, then runs the load once with the bodies of other requests being compared beside it.</summary>
    public async Task WarmUpAsync(Contender contender, Load load)
    {
        var series = SeriesOf(load);
        await FillAsync(contender, load);
        await Task.WhenAll(clients.RunAsync(contender.Url, load, series, timing.WarmUp), clients.CheckAsync(contender.Url, load, SeriesOf(load), SampleOf(load.IsFill ? SampleSize : load.Urls)));
    }

    /// <summary>One round. <paramref name="isAlone"/> is false if other requests reach the origin meanwhile.</summary>
    public async Task<Figures> MeasureAsync(Contender contender, Load load, bool isAlone = true)
    {
        if (isAlone)
        {
            await ChildProcess.RunAsync("sync"); // Or one contender's writes would be flushed in the next one's time.
        }

        if (load.IsFromStart)
        {
            await contender.RestartAsync();
        }

        var (series, asked, read) = (SeriesOf(load), await origin.RequestsAsync(), contender.Daemon.MegabytesRead);
        var cpu = load.IsFromStart ? 0 : contender.Daemon.CpuSeconds;
        var traffic = await clients.RunAsync(contender.Url, load, series, load.IsFromStart ? FirstSeconds : timing.Seconds);
        var (used, memory) = (contender.Daemon.CpuSeconds - cpu, contender.Daemon.Megabytes);
        read = contender.Daemon.MegabytesRead - read;
        Require(traffic.BodyBytes >= (double)traffic.Requests * load.ShortestBody, "sent bodies that were too short");
        Require(!load.IsConditional || traffic.BodyBytes < traffic.Requests * 1024.0, "sent bodies to clients that had them");
        if (isAlone && (load.IsFill || load.IsPassedThrough))
        {
            await Task.Delay(500); // For the requests that were under way when the load stopped.
            Require(await origin.RequestsAsync() - asked >= traffic.Requests, "answered new URLs without asking the origin");
            asked = await origin.RequestsAsync();
        }

        await clients.CheckAsync(contender.Url, load, series, SampleOf(load.IsFill ? traffic.Requests / 2 : load.Urls).Select(number => number + (load.IsFill ? 10 : 0)));
        var misses = await origin.RequestsAsync() - asked;

        // A cache may lose the odd entry to its own hashing. More than that, and these were not hits.
        Require(!isAlone || load.IsPassedThrough || misses <= (load.IsFill ? SampleSize / 10 : traffic.Requests / 1000), $"asked the origin {misses} times for what it should have stored");
        return new(load.Name, contender.Name, traffic.Requests / traffic.Seconds, used * 1e6 / traffic.Requests, traffic.P99Milliseconds, memory, read);

        void Require(bool condition, string otherwise)
        {
            if (!condition)
            {
                throw new InvalidOperationException($"On {load.Name}, {contender.Name} {otherwise}.");
            }
        }
    }

    private static IEnumerable<long> SampleOf(long count) => Enumerable.Range(0, SampleSize).Select(_ => Random.Shared.NextInt64(count));

    private string SeriesOf(Load load) => load.IsFill ? $"n{++_series}" : "a";
}
