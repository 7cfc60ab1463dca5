using System.Diagnostics;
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

    private const string TimesFile = "times";

    // Requests are made ahead of time where there are few, because wrk shares its core with the origin.
    private const string Script = """
        local prefix, urls, count, made, order = nil, 0, 0, {}, {}
        function init(args)
          prefix, urls = args[1], tonumber(args[2])
          math.randomseed(tonumber(args[3]))
          for i = 0, math.min(urls, 1000) - 1 do made[i] = wrk.format("GET", prefix .. i):rep(tonumber(args[4])) end
          for number in args[5] and io.lines(args[5]) or function() end do
            number = tonumber(number)
            made[number] = made[number] or wrk.format("GET", prefix .. number)
            order[#order + 1] = number
          end
        end
        function request()
          count = count + 1
          local number = #order > 0 and order[count % #order + 1] or urls == 0 and count or math.random(0, urls - 1)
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
        if (load.Protocol is Protocol.TlsNew or Protocol.TlsResumed)
        {
            return await HandshakeAsync(url, load, series, seconds);
        }

        var isH2 = load.Protocol == Protocol.Http2;
        var seed = Interlocked.Increment(ref _seed);
        var run = await ChildProcess.RunAsync(Daemon.OnCore($"{Core}", isH2 ? H2Load(url + load.Prefix(series), load, seconds, seed) : Wrk(url, load, series, seconds, seed)));
        var numbers = (isH2 ? H2LoadResult() : WrkResult()).Match(run.Output).Groups.Values.Skip(1).Where(group => group.Success).Select(group => double.Parse(group.Value, CultureInfo.InvariantCulture)).ToArray();
        return numbers switch
        {
            [var requests, var microseconds, var bytes, var p99, 0] => new((long)requests, microseconds / 1e6, bytes, load.Depth == 1 ? p99 / 1e3 : null),
            [var requests, 0, var bytes] => new((long)requests, seconds, bytes, LoggedP99()),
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
            foreach (var header in load.Headers.Select(line => line.Split(": ")))
            {
                request.Headers.TryAddWithoutValidation(header[0], header[1]);
            }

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

    private static IEnumerable<string> HeaderFlags(IEnumerable<string> headers) => headers.SelectMany(header => (string[])["-H", header]);

    /// <summary>One connection after another. The program prints a star for each full handshake, and an r for each resumed one.</summary>
    private static async Task<Traffic> HandshakeAsync(string url, Load load, string series, int seconds)
    {
        var isResumed = load.Protocol == Protocol.TlsResumed;
        var watch = Stopwatch.StartNew();
        var run = await ChildProcess.RunAsync(Daemon.OnCore(
            $"{Core}", Outside.Program("openssl"), "s_time", "-connect", new Uri(url).Authority, "-www", load.Prefix(series) + "0", "-time", $"{seconds}", isResumed ? "-reuse" : "-new"));
        var marks = run.Output.Split('\n').MaxBy(line => line.Length)!;
        var (all, resumed) = (marks.Count(mark => mark is '*' or 'r'), marks.Count(mark => mark == 'r'));
        if (isResumed && resumed < all * 0.99)
        {
            throw new InvalidOperationException($"{url} resumed only {resumed} of {all} sessions.");
        }

        return new(all, watch.Elapsed.TotalSeconds, double.Parse(BytesRead().Match(run.Output).Groups[1].Value, CultureInfo.InvariantCulture), null);
    }

    /// <summary>h2load logs each request's start, status and microseconds.</summary>
    private double LoggedP99()
    {
        var times = File.ReadLines(_folder[TimesFile]).Select(line => long.Parse(line.Split('\t')[2], CultureInfo.InvariantCulture)).Order().ToArray();
        return times[(int)(times.Length * 0.99)] / 1e3;
    }

    private string[] H2Load(string start, Load load, int seconds, int seed) =>
    [
        Outside.Program("h2load"), "-t1", $"-c{load.Connections}", $"-D{seconds}", $"--log-file={_folder.Write(TimesFile, "")}", .. HeaderFlags(load.Headers),
        "-i", _folder.Write("urls", string.Join('\n', load.Sequence(seed).Select(number => start + number))),
    ];

    private string[] Wrk(string url, Load load, string series, int seconds, int seed)
    {
        string[] closing = load.Protocol == Protocol.PlainOnce ? ["Connection: close"] : [];
        string[] condition = load.IsConditional ? [$"If-Modified-Since: {Origin.Modified:R}"] : [];
        string[] order = load.IsSite ? [_folder.Write("order", string.Join('\n', load.Sequence(seed)))] : [];
        return
        [
            Outside.Program("wrk"), "-t1", $"-c{load.Connections}", $"-d{seconds}s", "--timeout", "30s", .. HeaderFlags([.. load.Headers, .. closing, .. condition]),
            "-s", _folder.Write("load.lua", Script), url, "--", load.Prefix(series), $"{load.Urls}", $"{seed}", $"{load.Depth}", .. order,
        ];
    }

    [GeneratedRegex(@"bytes read (\d+)")]
    private static partial Regex BytesRead();

    [GeneratedRegex(@"result (\d+) (\d+) (\d+) (\d+) (\d+)")]
    private static partial Regex WrkResult();

    [GeneratedRegex(@"(\d+) succeeded, (\d+) failed[\s\S]*\((\d+)\) data")]
    private static partial Regex H2LoadResult();
}
