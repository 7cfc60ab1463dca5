using System.Globalization;
using Larder.Bench.Upkeep;

switch (args)
{
    case ["hit-ratio"]:
        HitRatio.Run();
        return 0;
    case ["memory"]:
        IndexCost.InMemory();
        return 0;
    case ["fill", var root, var count, .. var from] when from.Length <= 1:
        SampleCache.Fill(Path.GetFullPath(root), from is [] ? 0 : Number(from[0]), Number(count));
        return 0;
    case ["index", var root]:
        await IndexCost.OnDiskAsync(Path.GetFullPath(root));
        return 0;
    case ["clean", var root, var cleaner, .. var scans] when cleaner is "larder" or "htcacheclean" && scans.Length <= 1:
        CleanRace.Run(Path.GetFullPath(root), cleaner, scans is [] ? 3 : Number(scans[0]));
        return 0;
    default:
        Console.Error.WriteLine("""
            Measures eviction, the index and "larder clean".

              hit-ratio                   The server's eviction, oldest-first and LRU on a seeded trace
              memory                      Bytes of index for each of 1,000,000 entries
              fill DIR COUNT [FROM]       Write entries FROM (0) up to COUNT, with bodies of 1,000 bytes
              index DIR                   A server's start, rescan and tag purge on a filled folder
              clean DIR CLEANER [SCANS]   Time larder or htcacheclean: SCANS (3) scans, then halving the folder
            """);
        return 2;
}

static int Number(string text) => int.Parse(text, CultureInfo.InvariantCulture);
