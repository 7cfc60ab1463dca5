using System.Collections.Concurrent;

namespace Larder.Testing.Soaks;

/// <summary>Kills a server that is storing, again and again. It throws if a restarted one has lost a finished entry, or serves an unfinished one.</summary>
internal sealed class KillRun(Launch launch, int seed)
{
    private const int Writers = 4;

    private readonly Random _random = new(seed);
    private readonly ConcurrentBag<string> _finished = [], _interrupted = [];
    private readonly List<string> _everFinished = [];
    private readonly HashSet<string> _debris = [];
    private string? _unfinished;

    /// <summary>Entries that a client had received whole before a kill.</summary>
    public int Finished => _everFinished.Count;

    /// <summary>Requests that a kill cut short.</summary>
    public int Interrupted { get; private set; }

    /// <summary>Drafts and bodies without a header that the kills left.</summary>
    public int Debris => _debris.Count;

    public async Task RunAsync(int kills)
    {
        using var folder = new TempFolder();
        await using var origin = await DocumentOrigin.StartAsync();
        for (var round = 0; round <= kills; round++)
        {
            await using var server = await LarderProcess.StartAsync(origin.Configuration(folder.Path), launch);
            using var client = new Checker(server.Url);
            await CheckAsync(client);
            if (round < kills)
            {
                await StoreUntilKilledAsync(server, client, round);
                AgeDebris(folder.Path);
                continue;
            }

            await Loopback.UntilAsync(() => !_debris.Any(IsDebris));
            foreach (var path in _everFinished)
            {
                Assert.True(await client.IsHitAsync(path), $"{path} was lost in a later round.");
            }
        }
    }

    private static bool IsDebris(string path) => File.Exists(path) &&
        (Path.GetFileName(path).StartsWith("aptmp", StringComparison.Ordinal) || (Path.GetExtension(path) == ".data" && !File.Exists(Path.ChangeExtension(path, "header"))));

    private async Task CheckAsync(Checker client)
    {
        while (_finished.TryTake(out var path))
        {
            Assert.True(await client.IsHitAsync(path), $"{path} was finished, but is a miss.");
            _everFinished.Add(path);
        }

        Assert.False(_unfinished is not null && await client.IsHitAsync(_unfinished), $"{_unfinished} was unfinished, but is a hit.");

        // The kill came before or after the commit, so these may be either. They must be whole and right.
        for (; _interrupted.TryTake(out var path); Interrupted++)
        {
            await client.IsHitAsync(path);
        }
    }

    private async Task StoreUntilKilledAsync(LarderProcess server, Checker client, int round)
    {
        var (halfway, storing) = (new TaskCompletionSource(), new TaskCompletionSource());
        _unfinished = DocumentOrigin.PathOf(Kind.Stuck, 600_000, round);
        var stuck = client.GetAsync(new(_unfinished) { User = "stuck", AfterRead = bytes => Task.FromResult(bytes == 300_000 && halfway.TrySetResult()) });
        await halfway.Task.WaitAsync(Loopback.Patience);
        var writers = Enumerable.Range(0, Writers).Select(writer => WriteAsync(client, $"{round}-{writer}", new(_random.Next()), storing)).ToList();

        await storing.Task.WaitAsync(Loopback.Patience);
        await Task.Delay(_random.Next(150));
        await server.KillAsync();

        await Task.WhenAll(writers);
        Assert.False((await stuck).IsWhole);
    }

    private async Task WriteAsync(Checker client, string name, Random random, TaskCompletionSource storing)
    {
        for (var count = 0; ; count++)
        {
            var kind = random.GetItems([Kind.Kept, Kind.Chunked, Kind.Varying, Kind.Changing], 1)[0];
            var path = kind == Kind.Changing ? DocumentOrigin.PathOf(kind, 200_000, random.Next(4)) : DocumentOrigin.PathOf(kind, 1 + random.Next(4 << random.Next(19)), $"{name}-{count}");
            if (!(await client.GetAsync(new(path) { Reload = kind == Kind.Changing })).IsWhole)
            {
                _interrupted.Add(path);
                return;
            }

            // An entry that is being replaced when the kill comes may be lost.
            if (kind != Kind.Changing)
            {
                _finished.Add(path);
                storing.TrySetResult();
            }
        }
    }

    /// <summary>Debris is swept only once it is too old to be a write under way.</summary>
    private void AgeDebris(string root)
    {
        foreach (var path in Directory.EnumerateFiles(root, "*", SearchOption.AllDirectories).Where(IsDebris))
        {
            File.SetLastWriteTimeUtc(path, DateTime.UtcNow.AddHours(-2));
            _debris.Add(path);
        }
    }
}
