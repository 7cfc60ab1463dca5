using Larder.Testing.Soaks;

namespace Larder.Cli.Tests.Reliability;

public sealed class SharedRootTests
{
    [Theory]
    [InlineData("larder")]
    [InlineData("htcacheclean")]
    public async Task TwoServersAndACleaner_With64ReadersDuringOverwrites_SendEachBodyWithItsOwnETag(string cleaner)
    {
        var program = cleaner == "larder" ? new Launch().Binary : Outside.Program(cleaner);
        using var root = new TempFolder();
        await using var origin = await DocumentOrigin.StartAsync();

        // One serves from memory and by sendfile; the other reads the files for every request.
        await using var one = await LarderProcess.StartAsync(origin.Configuration(root.Path));
        await using var other = await LarderProcess.StartAsync(origin.Configuration(root.Path, "CacheMemorySize 0\nEnableSendfile Off"));
        using Checker toOne = new(one.Url), toOther = new(other.Url);
        string[] paths = [.. new[] { 100, 16_384, 40_000, 300_000 }.Select(length => DocumentOrigin.PathOf(Kind.Changing, length, "a"))];
        var (hits, overwrites, cleanings) = (0, 0, 0);

        await Task.WhenAll([CleanAsync(), .. Enumerable.Range(0, 64 + 8).Select(number => AskAsync(number % 2 == 0 ? toOne : toOther, new(number), writes: number >= 64))]);

        Assert.All(new[] { one, other }, server => Assert.DoesNotContain("Exception", server.Output));

        bool IsEnough() => hits >= 1000 && overwrites >= 200 && cleanings >= 2;

        async Task AskAsync(Checker client, Random random, bool writes)
        {
            for (var count = 0; !IsEnough(); count++)
            {
                var got = await client.GetAsync(new(paths[random.Next(paths.Length)]) { Reload = writes, Range = !writes && random.Next(4) == 0 ? (10, 99) : null });
                Assert.True(got.IsWhole && count < 20_000, $"Request {count} gave {got}, after {hits} hits.");
                Interlocked.Add(ref hits, got.IsHit ? 1 : 0);
                Interlocked.Add(ref overwrites, writes ? 1 : 0);
            }
        }

        async Task CleanAsync()
        {
            for (; !IsEnough() && cleanings < 200; cleanings++)
            {
                var before = Volatile.Read(ref hits);
                string[] arguments = cleaner == "larder" ? ["clean", "-t", "-p", root.Path, "-l", "100K"] : ["-t", "-p", root.Path, "-l", "100K"];
                await ChildProcess.RunAsync(program, arguments);
                await Loopback.UntilAsync(() => hits >= before + 200 || IsEnough());
            }
        }
    }
}
