using System.Diagnostics;

namespace Larder.Soak;

/// <summary>One body far larger than the memory that the server may take.</summary>
internal static class HugeBody
{
    private const double MostMegabytes = 200;

    public static async Task<bool> RunAsync(Launch launch, long length)
    {
        using var folder = new TempFolder();
        await using var origin = await DocumentOrigin.StartAsync();
        var (whole, isKept) = (new Ask(DocumentOrigin.PathOf(Kind.Kept, length, "huge")), true);
        foreach (var sendfile in new[] { "On", "Off" })
        {
            await using var server = await LarderProcess.StartAsync(origin.Configuration(folder.Path, $"EnableSendfile {sendfile}"), launch);
            using var client = new Checker(server.Url);
            (string, Ask)[] steps = [("hit", whole), ("range at the end", whole with { Range = (length - 1_000_000, length - 1) })];
            foreach (var (name, ask) in sendfile == "On" ? [("miss", whole), .. steps] : steps)
            {
                var watch = Stopwatch.StartNew();
                var (got, peak) = (await client.GetAsync(ask), Vitals.Of(server.Process).PeakMemory);
                isKept &= got.IsWhole && got.IsHit == (name != "miss") && peak < MostMegabytes;
                Console.WriteLine($"EnableSendfile {sendfile}, {name}: {got.Bytes:N0} right bytes in {watch.Elapsed.TotalSeconds:F1} s, {(got.IsHit ? "from the cache" : "from the origin")}; peak memory {peak:F0} MB");
            }
        }

        return isKept && origin.Calls == 1;
    }
}
