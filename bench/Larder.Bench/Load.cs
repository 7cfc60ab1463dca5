namespace Larder.Bench;

internal enum Protocol
{
    Plain,
    Tls,
    Http2,

    /// <summary>A connection for each request, as behind a default nginx.</summary>
    PlainOnce,

    /// <summary>A TLS connection for each request, with a full handshake.</summary>
    TlsNew,

    /// <summary>Likewise, resuming a session.</summary>
    TlsResumed,
}

/// <summary>What the clients ask for.</summary>
/// <param name="Name">Its name in the report.</param>
/// <param name="BodyLength">Bytes in each response; 0 for the mixed sizes of a site.</param>
/// <param name="Urls">How many URLs they choose among at random; 0 if every request is for a new one.</param>
/// <param name="Connections">How many ask at once.</param>
/// <param name="Protocol">How they connect.</param>
internal sealed record Load(string Name, int BodyLength, int Urls, int Connections, Protocol Protocol = Protocol.Plain)
{
    private static readonly int[] SiteKibibytes = [1, 16, 4, 40, 2, 10, 120, 6, 24, 70];

    private static readonly string[] Browser =
    [
        "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
        "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
        "Accept-Encoding: gzip, deflate, br, zstd",
        "Accept-Language: en-GB,en;q=0.9",
        "Referer: https://www.example.com/news/",
        "Cookie: _ga=GA1.1.1234567890.1700000000; consent=yes",
        "Sec-Fetch-Dest: document",
        "Sec-Fetch-Mode: navigate",
        "Sec-Fetch-Site: same-origin",
        "Sec-CH-UA-Mobile: ?0",
    ];

    public static Load Hot1K { get; } = new("hot-1k", 1 << 10, 100, 64);

    public static Load[] Main { get; } =
    [
        Hot1K,
        new("hot-64k", 64 << 10, 100, 64),
        new("big-8m", 8 << 20, 8, 8),
        new("wide-8k", 8 << 10, 50_000, 64),
        new("fill-8k", 8 << 10, 0, 32),
    ];

    /// <summary>Loads that only Larder and nginx are set up for.</summary>
    public static Load[] Further { get; } =
    [
        new("site", 0, 20_000, 64),
        new("site-h2", 0, 20_000, 64, Protocol.Http2),
        new("site-logged", 0, 20_000, 64) { IsLogged = true },
        new("site-2-cores", 0, 20_000, 64) { Cores = 2 },
        new("site-first-10s", 0, 20_000, 64) { IsFromStart = true },
        new("piped-1k", 1 << 10, 100, 64) { Depth = 16 },
        new("piped-1k-2-cores", 1 << 10, 100, 64) { Depth = 16, Cores = 2 },
        new("close-1k", 1 << 10, 100, 64, Protocol.PlainOnce),
        new("pass-8k", 8 << 10, 100, 64) { IsPassedThrough = true },
        new("not-modified", 8 << 10, 100, 64) { IsConditional = true },
        new("tls-new", 1 << 10, 100, 1, Protocol.TlsNew),
        new("tls-resumed", 1 << 10, 100, 1, Protocol.TlsResumed),
        new("wide-8k-500k", 8 << 10, 500_000, 64),
        new("hot-64k-tls", 64 << 10, 100, 64, Protocol.Tls),
        new("hot-64k-h2", 64 << 10, 100, 64, Protocol.Http2),
    ];

    /// <summary>Whether the servers keep an access log, and Larder has the preset <c>web</c>.</summary>
    public bool IsLogged { get; init; }

    /// <summary>Whether the origin says <c>no-store</c>.</summary>
    public bool IsPassedThrough { get; init; }

    /// <summary>Whether the clients have the body already, and are answered 304.</summary>
    public bool IsConditional { get; init; }

    /// <summary>Whether each round is the first ten seconds of a new process on a full cache, with the cost of starting it.</summary>
    public bool IsFromStart { get; init; }

    /// <summary>How many requests a connection sends before it reads. With many, wrk needs little of a core that it shares with the server.</summary>
    public int Depth { get; init; } = 1;

    public int Cores { get; init; } = 1;

    public bool IsFill => Urls == 0;

    /// <summary>Whether it has a browser's headers, ten response headers with Vary, mixed sizes, and URLs chosen by Zipf's law.</summary>
    public bool IsSite => BodyLength == 0;

    public bool IsTls => Protocol is not (Protocol.Plain or Protocol.PlainOnce);

    /// <summary>What a request has besides Host.</summary>
    public string[] Headers => IsSite ? Browser : [];

    public int ShortestBody => IsConditional ? 0 : LengthOf(0);

    /// <summary>The start of its paths; a number follows, whose last digit chooses the body.</summary>
    public string Prefix(string series = "a") => $"/{BodyLength}/{(IsPassedThrough ? "pass" : series)}/";

    public byte[] BodyOf(long number) => Sample.Bytes(LengthOf(number), (int)(number % 10));

    /// <summary>The numbers of URLs in an order in which they might be asked for.</summary>
    public IEnumerable<int> Sequence(int seed)
    {
        if (!IsSite)
        {
            return Enumerable.Range(0, Urls);
        }

        // The chance of a rank is one over that rank.
        var (random, sum) = (new Random(seed), 0.0);
        var sums = Enumerable.Range(1, Urls).Select(rank => sum += 1.0 / rank).ToArray();
        return Enumerable.Range(0, 100_000).Select(_ => Array.BinarySearch(sums, random.NextDouble() * sum) is var at && at < 0 ? ~at : at);
    }

    private int LengthOf(long number) => IsSite ? SiteKibibytes[number % 10] << 10 : BodyLength;
}
