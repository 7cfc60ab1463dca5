using System.Collections.Concurrent;
using Larder.Upkeep;
using static Larder.Caching.Tests.Slices.Sliced;

namespace Larder.Caching.Tests.Slices;

/// <summary>Random ranges, evictions, damage, purges and changes at the origin. The seed settles all but the order of concurrent steps.</summary>
public sealed class RandomRangeTests
{
    private const int Steps = 100;

    public static TheoryData<int> Seeds => [.. Enumerable.Range(1, int.TryParse(Environment.GetEnvironmentVariable("LARDER_TESTS_SEEDS"), out var count) ? count : 6)];

    [Theory]
    [MemberData(nameof(Seeds))]
    public async Task EveryReply_HasTheBytesOfTheVersionThatItNames(int seed)
    {
        var random = new Random(seed);
        var sliceSize = ((int[])[4096, 20_000, 150_000, 7_001])[seed % 4];
        var shape = new SiteShape { Sendfile = random.Next(3) > 0, InProcess = random.Next(4) == 0, PortableFiles = random.Next(4) == 0, Inline = random.Next(2) == 0, Http2 = seed % 5 == 0 };
        await using var site = await StartAsync(sliceSize, options => options.MaxSize = seed % 3 == 0 ? 100_000 + (6 * sliceSize) : 0, shape);
        var world = new World(site, sliceSize, random);
        for (var step = 0; step < Steps; step++)
        {
            var requests = Enumerable.Range(0, random.Next(1, 4)).Select(_ => world.NewRequest()).ToArray();
            var isMidway = random.Next(3) == 0;
            if (!isMidway)
            {
                await world.DisturbAsync();
            }

            var replies = requests.Select(world.CheckAsync).ToArray();
            if (isMidway)
            {
                await Task.WhenAny(replies);
                await world.DisturbAsync();
            }

            await Task.WhenAll(replies);
        }

        await site.HeldAsync();
        Assert.True(world.Hits > 0 && world.Whole > Steps, $"{world.Hits} hits and {world.Whole} whole replies show too little.");

        // Only slices of the stored version are left.
        await site.Cache.PurgeAsync(new(PurgeKind.Url, site.KeyOf(Target)));
        Assert.Empty(site.SliceFiles());
    }

    private sealed class World
    {
        private readonly TestSite _site;
        private readonly Random _random;
        private readonly int _sliceSize;
        private readonly ConcurrentDictionary<string, (int Number, byte[] Bytes)> _versions = new();
        private volatile string _tag = "";

        /// <summary>The oldest version that may still be served.</summary>
        private int _floor;
        private int _hits, _whole;

        public World(TestSite site, int sliceSize, Random random)
        {
            (_site, _sliceSize, _random) = (site, sliceSize, random);
            Change();
            site.Origin.Map(Target, context => _tag is var tag ? TestOrigin.RespondAsync(context, _versions[tag].Bytes, Minute, $"ETag: {tag}") : Task.CompletedTask);
        }

        public int Hits => _hits;

        public int Whole => _whole;

        /// <summary>Ranges that do not overlap, as first and last positions; none for the whole document.</summary>
        public (int? First, int? Last)[] NewRequest()
        {
            var cuts = Enumerable.Range(0, 6).Select(_ => Math.Max(0, (_random.Next(13) * _sliceSize) + (_random.Next(2) == 0 ? _random.Next(-1, 2) : _random.Next(_sliceSize))))
                .Distinct().Order().Select(cut => (int?)cut).ToArray();
            var pairs = cuts.Chunk(2).Select(pair => (pair[0], pair[^1])).ToArray();
            _random.Shuffle(pairs);
            return _random.Next(16) switch
            {
                0 => [],
                1 or 2 => [(pairs[0].Item1, null)],
                3 or 4 => [(null, cuts[0] + 1)],
                5 or 6 or 7 => pairs,
                _ => [pairs[0]],
            };
        }

        public async Task DisturbAsync()
        {
            var (choice, mask) = (_random.Next(16), _random.Next());
            switch (choice)
            {
                case < 4:
                    _site.Evict(index => ((mask >> (int)index) & 1) == 1);
                    break;
                case < 7:
                    Change();
                    break;
                case 7:
                    await _site.Cache.PurgeAsync(new(PurgeKind.Url, _site.KeyOf(Target), Soft: mask % 2 == 0));
                    _floor = _versions.Count;
                    break;
                case 8:
                    _site.Advance(20);
                    break;
                case 9 when _site.SliceFiles() is { Count: > 0 } slices:
                    // Another file under its name, since one that is written to while it is being sent rightly aborts the reply.
                    var forged = Path.Combine(_site.Options.CacheRoot!, "forged");
                    await File.WriteAllBytesAsync(forged, new byte[_sliceSize], Cancellation);
                    _site.Store.Files.Move(forged, slices[mask % slices.Count].Data);
                    break;
            }
        }

        public async Task CheckAsync((int? First, int? Last)[] specs)
        {
            var floor = _floor;
            var asked = string.Join(',', specs.Select(spec => $"{spec.First}-{spec.Last}"));
            var reply = await GetAsync(specs.Length == 0 ? [] : [$"Range: bytes={asked}"]);
            if (reply is null)
            {
                return;
            }

            if (reply.Status == 416)
            {
                Assert.Contains(_versions.Values, version => reply["Content-Range"] == $"bytes */{version.Bytes.Length}" && specs.All(spec => spec.First >= version.Bytes.Length));
                return;
            }

            var (number, bytes) = _versions[reply["ETag"]!];
            Assert.True(number >= floor, $"Version {number} was served after {floor} had been put in its place.");
            Interlocked.Increment(ref _whole);
            Interlocked.Add(ref _hits, reply.IsHit ? 1 : 0);

            // The origin answers several ranges with the whole document, if they are passed on.
            if (specs.Length == 0 || (specs.Length > 1 && reply.Status == 200))
            {
                Assert.Equal(200, reply.Status);
                Same(bytes, reply.Bytes);
                return;
            }

            var expected = specs.Select(spec => spec.First is { } first ? (Start: first, End: Math.Min(bytes.Length, spec.Last + 1 ?? bytes.Length)) : (Start: Math.Max(0, bytes.Length - spec.Last!.Value), End: bytes.Length))
                .Where(range => range.Start < range.End).ToDictionary(range => $"bytes {range.Start}-{range.End - 1}/{bytes.Length}");
            var parts = await reply.PartsAsync();
            Assert.Equal((asked, 206), (asked, reply.Status));
            Assert.Equal(expected.Keys.Order(), parts.Select(part => part.Range).Order());
            parts.ForEach(part => Same(bytes.AsMemory(expected[part.Range!].Start..expected[part.Range!].End), part.Bytes));
        }

        /// <summary>Null if the reply was aborted, which only a newer version at the origin excuses.</summary>
        private async Task<Received?> GetAsync(string[] headers)
        {
            var (floor, number) = (_floor, 0);
            try
            {
                var response = await _site.OpenAsync("GET", Target, headers);
                number = response.Headers.ETag is { } tag ? _versions[tag.Tag].Number : 0;
                return await Received.ReadAsync(response);
            }
            catch (HttpRequestException) when (Math.Max(number, floor) < _versions.Count)
            {
                return null;
            }
        }

        private void Change()
        {
            var length = _versions.IsEmpty || _random.Next(2) == 0 ? (_random.Next(6, 13) * _sliceSize) + (_random.Next(2) * _random.Next(_sliceSize)) : _versions[_tag].Bytes.Length;
            var number = _versions.Count + 1;
            _versions[$"\"{number}\""] = (number, Epic.AsMemory(number * 4099, length).ToArray());
            _tag = $"\"{number}\"";
        }
    }
}
