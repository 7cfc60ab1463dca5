using System.Collections.Concurrent;
using System.Diagnostics;

namespace Larder.Soak;

/// <summary>Many connections, each asking now and then for something drawn at random, against a cache small enough to evict all the time.</summary>
internal sealed class MixedSoak(int connections, int rate, int seed)
{
    private const int Parts = 10, SamplesPerPart = 10;

    /// <summary>How much the last part may exceed the fourth, by which the cache and its memory tier are full.</summary>
    private const double Tolerance = 1.1;

    /// <summary>The version of each path that a PUT has been acknowledged with.</summary>
    private readonly ConcurrentDictionary<string, long> _written = new();
    private readonly ConcurrentQueue<string> _problems = new();
    private long _requests, _hits, _bytes, _wrong, _failed;

    public async Task<bool> RunAsync(Launch launch, TimeSpan duration)
    {
        using var folder = new TempFolder();
        await using var origin = await DocumentOrigin.StartAsync();
        await using var server = await LarderProcess.StartAsync(origin.Configuration(folder.Path, "CacheMaxSize 200M\nCacheSliceSize 256K\nLogLevel crit"), launch);
        using var end = new CancellationTokenSource();
        var clients = Task.WhenAll(Enumerable.Range(0, connections).Select(number => RunClientAsync(server.Url, number, end.Token)));

        Console.WriteLine("seconds  requests  memory (MB)  descriptors  sockets");
        var (parts, watch) = (new List<Vitals>(), Stopwatch.StartNew());
        using var timer = new PeriodicTimer(duration / Parts / SamplesPerPart);
        while (parts.Count < Parts)
        {
            var samples = new List<Vitals>();
            while ((samples.Count == 0 || watch.Elapsed < duration * (parts.Count + 1) / Parts) && await timer.WaitForNextTickAsync())
            {
                samples.Add(Vitals.Of(server.Process));
            }

            parts.Add(new(Median(samples, one => one.Memory), samples[^1].PeakMemory, Median(samples, one => one.Descriptors), Median(samples, one => one.Sockets)));
            Console.WriteLine($"{watch.Elapsed.TotalSeconds,7:F0} {_requests,9} {parts[^1].Memory,12:F0} {parts[^1].Descriptors,12} {parts[^1].Sockets,8}");
        }

        await end.CancelAsync();
        await clients;
        Console.WriteLine($"{_requests:N0} requests, {_hits:N0} hits, {origin.Calls:N0} origin requests, {_bytes / 1e9:F1} GB checked; peak memory {parts[^1].PeakMemory:F0} MB.");
        Console.WriteLine(string.Join('\n', [$"{_wrong} wrong responses, {_failed} that failed without cause.", .. _problems]));
        var grew = parts[^1].Memory > parts[3].Memory * Tolerance || parts[^1].Descriptors > parts[3].Descriptors * Tolerance;
        Console.WriteLine(grew ? "Memory or descriptors grew." : "Memory and descriptors held steady.");
        return _wrong + _failed == 0 && !grew;
    }

    private static T Median<T>(List<Vitals> samples, Func<Vitals, T> figure) => samples.Select(figure).Order().ElementAt(samples.Count / 2);

    private static Ask Draw(Random random, string user)
    {
        var first = random.Next(2_000_000);
        return random.Next(100) switch
        {
            < 40 => Of(Kind.Kept, 1000, 200),
            < 52 => Of(Kind.Kept, 8000, 2000),
            < 60 => Of(Kind.Kept, 60_000, 200),
            < 65 => Of(Kind.Chunked, 30_000, int.MaxValue),
            < 71 => Of(Kind.Brief, 20_000, 20),
            < 76 => Of(Kind.Stale, 5000, 20),
            < 82 => Of(Kind.Varying, 3000, 20) with { User = $"group{random.Next(8)}" },
            < 88 => Of(Kind.Private, 3000, 5) with { User = user },
            < 91 => Of(Kind.Changing, 100_000, 10) with { Reload = random.Next(2) == 0 },
            < 95 => Of(Kind.Kept, 2_200_000, 100) with { Range = (first, first + random.Next(200_000)) },
            < 96 => Of(Kind.Slow, 600_000, 10) with { Reload = random.Next(4) == 0 },
            < 97 => Of(Kind.Slow, 600_000, 10) with { Reload = random.Next(4) == 0, LeaveAfter = random.Next(600_000) },
            < 98 => Of(Kind.Kept, 1_000_000, 10) with { LeaveAfter = random.Next(1_000_000) },
            < 99 => Of(Kind.Kept, 1_000_000, 10) with { AfterRead = _ => Task.Delay(100) },
            _ => Of(Kind.Broken, 300_000, 3),
        };

        Ask Of(Kind kind, int length, int urls) => new(DocumentOrigin.PathOf(kind, length, random.Next(urls)));
    }

    private async Task RunClientAsync(Uri server, int number, CancellationToken end)
    {
        using var client = new Checker(server);
        var random = new Random((seed * 1_000_003) + number);
        while (!end.IsCancellationRequested)
        {
            await Task.Delay(TimeSpan.FromSeconds(random.NextDouble() * 2 * connections / rate), CancellationToken.None);
            var ask = Draw(random, $"user{number}");
            if (random.Next(100) == 0)
            {
                var version = await client.PutAsync(ask.Path);
                _written.AddOrUpdate(ask.Path, version, (_, earlier) => Math.Max(earlier, version));
            }

            await AskAsync(client, ask);

            // A client whose connection has ended comes back at once, so that their number stays.
            if (ask.LeaveAfter != long.MaxValue || IsBroken(ask))
            {
                await AskAsync(client, new(DocumentOrigin.PathOf(Kind.Kept, 1000, 0)));
            }
        }
    }

    private static bool IsBroken(Ask ask) => ask.Path.StartsWith($"/{Kind.Broken}/", StringComparison.Ordinal);

    private async Task AskAsync(Checker client, Ask ask)
    {
        var least = _written.GetValueOrDefault(ask.Path);
        Interlocked.Increment(ref _requests);
        try
        {
            var got = await client.GetAsync(ask);
            Interlocked.Add(ref _bytes, got.Bytes);
            Interlocked.Add(ref _hits, got.IsHit ? 1 : 0);
            if (got.Document?.Version < least)
            {
                Note(ref _wrong, $"{got.Document} came back after version {least} was written.");
            }

            // A range whose slices are of two versions has to break off.
            if (!got.IsWhole && got.Bytes < ask.LeaveAfter && !IsBroken(ask) && (ask.Range is null || !await HasChangedAsync(client, ask, got)))
            {
                Note(ref _failed, $"{ask} gave {got}.");
            }
        }
        catch (Exception error) when (error is InvalidDataException or TimeoutException or TaskCanceledException)
        {
            Note(ref error is InvalidDataException ? ref _wrong : ref _failed, $"{ask.Path}: {error.Message}");
        }
    }

    private static async Task<bool> HasChangedAsync(Checker client, Ask ask, Checked got) => (await client.GetAsync(ask)).Document?.Version > got.Document?.Version;

    private void Note(ref long count, string problem)
    {
        if (Interlocked.Increment(ref count) <= 10)
        {
            _problems.Enqueue(problem);
        }
    }
}
