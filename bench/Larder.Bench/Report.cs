using System.Text;

namespace Larder.Bench;

/// <summary>The figures as a Markdown table and as a chart.</summary>
internal static class Report
{
    private const int Left = 230, Width = 760, Row = 17;

    public static string Line(Figures one) =>
        $"{one.Load,-13} {one.Contender,-14} {one.RequestsPerSecond,8:N0}/s {one.CpuMicroseconds,8:N1} µs  p99 {one.P99Milliseconds,7:N2} ms {one.Megabytes,6:N0} MB, {one.MegabytesRead:N0} MB from the disk";

    public static string Table(IReadOnlyList<Figures> figures) =>
        "| Load | Server | Requests/s | CPU µs/request | × nginx | Its rounds | p99 ms | Memory MB |\n|---|---|--:|--:|--:|--:|--:|--:|\n" + string.Concat(figures.Select(one =>
            $"| {one.Load} | {one.Contender} | {one.RequestsPerSecond:N0} | {one.CpuMicroseconds:N1} | {one.Ratio:N2} | {Spread(one)} | {one.P99Milliseconds:N1} | {one.Megabytes:N0} |\n"));

    /// <summary>Requests per CPU second as multiples of nginx's, one bar for each contender and load.</summary>
    public static string Chart(IReadOnlyList<Figures> figures)
    {
        var shown = figures.Where(one => one.Ratio is not null).ToList();
        var scale = (Width - Left - 60) / shown.Select(one => one.Ratio!.Value).Append(1).Max();
        var (bars, y) = (new StringBuilder(), 44);
        foreach (var load in shown.GroupBy(one => one.Load))
        {
            bars.Append($"""<text x="12" y="{y + 12}" font-weight="bold">{load.Key}</text>""" + "\n");
            foreach (var one in load)
            {
                var ratio = one.Ratio!.Value;
                var (length, colour) = ((int)(ratio * scale), one.Contender == Contenders.Larder ? "#c2571a" : "#9aa5b1");
                bars.Append($"""<text x="{Left - 6}" y="{y + 12}" text-anchor="end">{one.Contender}</text><rect x="{Left}" y="{y + 2}" width="{length}" height="{Row - 4}" fill="{colour}"/>""")
                    .Append($"""<text x="{Left + length + 5}" y="{y + 12}">{ratio:N2}</text>""" + "\n");
                y += Row;
            }

            y += Row / 2;
        }

        return $"""
            <svg xmlns="http://www.w3.org/2000/svg" width="{Width}" height="{y + 8}" font-family="sans-serif" font-size="12" fill="#1f2933">
            <rect width="100%" height="100%" fill="#fff"/>
            <text x="12" y="24" font-size="15" font-weight="bold">Requests per CPU second, as a multiple of nginx's (longer is better)</text>
            <path d="M{Left + (int)scale} 40V{y}" stroke="#cbd2d9" stroke-dasharray="3"/>
            {bars}</svg>

            """;
    }

    private static string Spread(Figures one) => one.Ratios is [] || one.Contender == Contenders.Reference ? "" : $"{one.Ratios.Min():N2} to {one.Ratios.Max():N2}";
}
