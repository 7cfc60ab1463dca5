using System.Globalization;
using System.Net;
using System.Text.RegularExpressions;

namespace Larder.Bench;

/// <summary>What a load generator saw.</summary>
internal sealed record Traffic(long Requests, double Seconds, double BodyBytes, double? P99Milliseconds);

/// <summary>The clients: wrk or h2load for the load, and one of our own that compares every byte.</summary>
internal sealed partial class Clients : IDisposable
{
    public const int Core = 1;

    // Requests are made ahead of time where there are few, because wrk shares its core with the origin.
    private const string Script = """
        local prefix, urls, count, made = nil, 0, 0, {}
        function init(args)
          prefix, urls = args[1], tonumber(args[2])
          math.randomseed(tonumber(args[3]))
          for i = 0, math.min(urls, 1000) - 1 do made[i] = wrk.format("GET", prefix .. i) end
        end
        function request()
          count = count + 1
          local number = urls == 0 and count or math.random(0, urls - 1)
          return made[number] or "GET " .. prefix .. number .. " HTTP/1.1\r\nHost: " .. wrk.headers["Host"] .. "\r\n\r\n"
        end
        function done(summary, latency)
          local e = summary.errors
          print(string.format("result %d %d %.0f %d %d", summary.requests, summary.duration, summary.bytes, latency:percentile(99), e.connect + e.read + e.write + e.status))
        end
        """;

    private readonly TempFolder _folder = new();
    private readonly HttpClient _checker;
    private int _seed;

    public Clients()
    {
        var handler = Loopback.NewHandler();
        handler.SslOptions.RemoteCertificateValidationCallback = (_, certificate, _, _) => certificate?.Subject == "CN=localhost";
        _checker = new(handler);
    }

    public async Task<Traffic> RunAsync(string url, Load load, string series, int seconds)
    {
        var isH2 = load.Protocol == Protocol.Http2;
        var run = await ChildProcess.RunAsync(isH2
            ? Daemon.OnCore(Core, Outside.Program("h2load"), "-t1", $"-c{load.Connections}", $"-D{seconds}", "-i", _folder.Write("urls", string.Join('\n', Enumerable.Range(0, load.Urls).Select(number => url + load.Prefix(series) + number))))
            : Daemon.OnCore(Core, Outside.Program("wrk"), "-t1", $"-c{load.Connections}", $"-d{seconds}s", "--timeout", "30s", "-s", _folder.Write("load.lua", Script), url, "--", load.Prefix(series), $"{load.Urls}", $"{Interlocked.Increment(ref _seed)}"));
        var numbers = (isH2 ? H2LoadResult() : WrkResult()).Match(run.Output).Groups.Values.Skip(1).Where(group => group.Success).Select(group => double.Parse(group.Value, CultureInfo.InvariantCulture)).ToArray();
        return numbers switch
        {
            [var requests, var microseconds, var bytes, var p99, 0] => new((long)requests, microseconds / 1e6, bytes, p99 / 1e3),
            [var requests, 0, var bytes] => new((long)requests, seconds, bytes, null),
            _ => throw new InvalidOperationException($"The load on {url} met errors:\n{run.Output}{run.Error}"),
        };
    }

    /// <summary>Fetches URLs by their numbers, and throws unless every body is the origin's.</summary>
    public async Task CheckAsync(string url, Load load, string series, IEnumerable<long> numbers)
    {
        var bodies = Enumerable.Range(0, 10).Select(number => load.BodyOf(number)).ToArray();
        await Parallel.ForEachAsync(numbers, new ParallelOptions { MaxDegreeOfParallelism = Math.Min(load.Connections, 16) }, async (number, cancellation) =>
        {
            using var request = new HttpRequestMessage(HttpMethod.Get, url + load.Prefix(series) + number) { Version = load.Protocol == Protocol.Http2 ? HttpVersion.Version20 : HttpVersion.Version11 };
            using var response = await _checker.SendAsync(request, cancellation);
            if (!(await response.Content.ReadAsByteArrayAsync(cancellation)).AsSpan().SequenceEqual(bodies[number % 10]))
            {
                throw new InvalidOperationException($"{request.RequestUri} gave a wrong body, with status {(int)response.StatusCode}.");
            }
        });
    }

    public void Dispose()
    {
        _checker.Dispose();
        _folder.Dispose();
    }

    [GeneratedRegex(@"result (\d+) (\d+) (\d+) (\d+) (\d+)")]
    private static partial Regex WrkResult();

    [GeneratedRegex(@"(\d+) succeeded, (\d+) failed[\s\S]*\((\d+)\) data")]
    private static partial Regex H2LoadResult();
}
