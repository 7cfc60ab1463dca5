using System.Text;
using static Larder.Caching.Tests.Reliability.Scenes;

namespace Larder.Caching.Tests.Reliability;

/// <summary>Sendfile and the direct socket writer, byte for byte, with clients that pipeline, dawdle, stall and vanish.</summary>
public sealed class SocketTests
{
    [Theory]
    [InlineData("sendfile", 1)]
    [InlineData("inline", 2)]
    [InlineData("copy", 3)]
    [InlineData("kestrel", 4)]
    public async Task PipelinedRequestsOfEveryKind_IntoAFullSocket_ArriveByteForByte(string shape, int seed)
    {
        await using var site = await TestSite.StartAsync(shape: Shape(shape));
        int[] lengths = [1, 16 * 1024, (16 * 1024) + 1, 300_000, (2 << 20) + 1];
        foreach (var length in lengths)
        {
            site.Origin.Serve($"/{length}", Large[^length..], Hour, "ETag: \"1\"");
            await site.GetAsync($"/{length}");
        }

        site.Origin.Serve("/private", Medium, "Cache-Control: private");
        var random = new Random(seed);
        var asks = Enumerable.Range(0, 120).Select(_ => Ask.Draw(random, lengths[random.Next(lengths.Length)])).ToArray();
        using var client = site.Connect();

        await client.SendAsync(string.Concat(asks.Select(ask => ask.Request)));

        foreach (var ask in asks)
        {
            var head = await client.ReadHeadAsync();
            var reply = ask.Status == 304 || ask.Request.StartsWith("HEAD", StringComparison.Ordinal) ? head : await client.ReadBodyAsync(head);
            Assert.Equal(ask.Status, reply.Status);
            AssertBody(ask.Expected(reply), reply);
        }

        await site.AssertNothingLeftAsync();
    }

    [Theory]
    [InlineData("sendfile", "HTTP/1.1")]
    [InlineData("sendfile", "HTTP/1.0")]
    [InlineData("copy", "HTTP/1.1")]
    [InlineData("kestrel", "HTTP/1.1")]
    public async Task LastResponseOnAConnection_IsWhole_ThoughTheSocketWasFull(string shape, string protocol)
    {
        await using var site = await StoredAsync(shape);
        using var client = site.Connect();

        await client.SendAsync(RawClient.Request("GET", "/a", protocol, ["Connection: close"]));
        var head = await client.ReadHeadAsync();
        await site.GetAsync("/a");

        AssertBody(Large, await client.ReadBodyAsync(head));
        await Assert.ThrowsAsync<EndOfStreamException>(() => client.ReadAsync(1));
    }

    [Theory]
    [InlineData("inline")]
    [InlineData("copy")]
    [InlineData("kestrel")]
    public async Task ClientsThatVanishAtAnyPoint_LeaveNothingBehind_AndDisturbNoOther(string shape)
    {
        await using var site = await StoredAsync(shape);
        using var patient = site.Connect();
        var head = await patient.OpenAsync("/a");

        await Task.WhenAll(new[] { -1, 0, 1, 65_536, 2 << 20, 5_000_000, Large.Length - 1 }.Select(async count =>
        {
            using var client = site.Connect();
            await client.SendAsync(RawClient.Request("/a") + RawClient.Request("/a"));
            if (count >= 0)
            {
                AssertBody(Large.AsMemory(0, count), await client.ReadHeadAsync() with { Bytes = await client.ReadAsync(count) });
            }
        }));

        AssertBody(Large, await patient.ReadBodyAsync(head));
        await site.AssertNothingLeftAsync();
    }

    [Fact]
    public async Task EntryReplacedDuringATransfer_IsFinishedFromTheOldFile()
    {
        await using var site = await StoredAsync("sendfile");
        using var client = site.Connect();
        var head = await client.OpenAsync("/a");
        site.Origin.Serve("/a", Medium, Hour);

        AssertBody(Medium, await site.GetAsync("/a", "Cache-Control: no-cache"));

        AssertBody(Large, await client.ReadBodyAsync(head));
        await site.AssertNothingLeftAsync();
    }

    [Theory]
    [InlineData("sendfile", "hit")]
    [InlineData("copy", "hit")]
    [InlineData("http2", "hit")]
    [InlineData("inline", "fill")]
    [InlineData("in-process", "private")]
    [InlineData("sendfile", "pipelined small hits")]
    public async Task ClientThatStopsReading_IsCutOff(string shape, string kind)
    {
        var aborted = 0;
        await using var site = await TestSite.StartAsync(shape: Shape(shape) with
        {
            InFront = context => context.RequestAborted.Register(() => Interlocked.Increment(ref aborted)),
        });
        site.Origin.Serve("/a", kind == "pipelined small hits" ? Large[..16_000] : Large, kind == "private" ? "Cache-Control: private" : "Cache-Control: max-age=31536000");
        await site.SendAsync(kind.Contains("hit") ? "GET" : "HEAD", "/a");
        using var client = site.Connect();
        await client.SendAsync(string.Concat(Enumerable.Repeat(RawClient.Request("/a"), shape == "http2" ? 0 : kind == "pipelined small hits" ? 1000 : 1)));
        using var stream = shape == "http2" ? await site.OpenAsync("GET", "/a") : null;
        var start = site.Clock.GetUtcNow();

        await site.AdvanceUntilAsync(() => stream is null ? client.IsReset : aborted > 0, step: 1);

        Assert.True(site.Clock.GetUtcNow() - start >= TimeSpan.FromSeconds(60));
        await site.AssertNothingLeftAsync();
    }

    [Theory]
    [InlineData("sendfile", Hour)]
    [InlineData("in-process", "Cache-Control: private")]
    public async Task ClientThatReadsSlowly_IsNotCutOff(string shape, string control)
    {
        await using var site = await TestSite.StartAsync(shape: Shape(shape));
        site.Origin.Serve("/a", Large, control);
        await site.GetAsync("/a");
        using var client = site.Connect();
        var head = await client.OpenAsync("/a");
        using var body = new MemoryStream();

        while (body.Length < Large.Length)
        {
            body.Write(await client.ReadAsync((int)Math.Min(100_000, Large.Length - body.Length)));
            site.Advance(1);
        }

        AssertBody(Large, head with { Bytes = body.ToArray() });
    }

    private static async Task<TestSite> StoredAsync(string shape)
    {
        var site = await TestSite.StartAsync(shape: Shape(shape));
        site.Origin.Serve("/a", Large, Hour);
        await site.GetAsync("/a");
        return site;
    }

    private sealed record Ask(string Request, int Status, Func<Received, byte[]> Expected)
    {
        public static Ask Draw(Random random, int length)
        {
            var (target, body) = ($"/{length}", new ArraySegment<byte>(Large, Large.Length - length, length));
            var first = random.Next(length);
            var last = random.Next(first, length);
            return random.Next(8) switch
            {
                0 => new(RawClient.Request("HEAD", target, "HTTP/1.1", []), 200, _ => []),
                1 => new(RawClient.Request(target, "If-None-Match: \"1\""), 304, _ => []),
                2 => new(RawClient.Request("/private"), 200, _ => Medium),
                3 or 4 => new(RawClient.Request(target, $"Range: bytes={first}-{last}"), 206, _ => [.. body[first..(last + 1)]]),
                5 when first > 1000 => new(RawClient.Request(target, $"Range: bytes={first}-{last},0-9"), 206, Parts),
                _ => new(RawClient.Request(target), 200, _ => [.. body]),
            };

            byte[] Parts(Received reply)
            {
                var boundary = reply["Content-Type"]!.Split("boundary=")[1];
                return [.. Part(first, last), .. Part(0, 9), .. Encoding.ASCII.GetBytes($"\r\n--{boundary}--\r\n")];

                byte[] Part(int from, int to) => [.. Encoding.ASCII.GetBytes($"\r\n--{boundary}\r\nContent-Range: bytes {from}-{to}/{length}\r\n\r\n"), .. body[from..(to + 1)]];
            }
        }
    }
}
