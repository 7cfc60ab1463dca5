namespace Larder.Bench;

/// <summary>One contender's figures on one load: a single round's, or the medians of all with the most memory of any.</summary>
internal sealed record Figures(string Load, string Contender, double RequestsPerSecond, double CpuMicroseconds, double? P99Milliseconds, double Megabytes, double MegabytesRead)
{
    /// <summary>For each round, its requests per CPU second as a multiple of nginx's in that round. None if nginx did not run.</summary>
    public double[] Ratios { get; init; } = [];

    /// <summary>The machine's speed drifts, so this is steadier than the ratio of two medians.</summary>
    public double? Ratio => Ratios is [] ? null : Median(Ratios);

    public static double Median(IEnumerable<double> values)
    {
        var sorted = values.Order().ToArray();
        return (sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2;
    }

    public static Figures Medians(List<Figures> rounds, List<Figures>? reference = null) => rounds[0] with
    {
        RequestsPerSecond = Median(rounds.Select(one => one.RequestsPerSecond)),
        CpuMicroseconds = Median(rounds.Select(one => one.CpuMicroseconds)),
        P99Milliseconds = rounds[0].P99Milliseconds is null ? null : Median(rounds.Select(one => one.P99Milliseconds!.Value)),
        Megabytes = rounds.Max(one => one.Megabytes),
        MegabytesRead = Median(rounds.Select(one => one.MegabytesRead)),
        Ratios = [.. rounds.Zip(reference ?? [], (own, nginx) => nginx.CpuMicroseconds / own.CpuMicroseconds)],
    };
}
