namespace Larder.Bench;

internal enum Protocol
{
    Plain,
    Tls,
    Http2,
}

/// <summary>What the clients ask for.</summary>
/// <param name="Name">Its name in the report.</param>
/// <param name="BodyLength">Bytes in each response.</param>
/// <param name="Urls">How many URLs they choose among at random; 0 if every request is for a new one.</param>
/// <param name="Connections">How many ask at once.</param>
/// <param name="Protocol">How they connect.</param>
internal sealed record Load(string Name, int BodyLength, int Urls, int Connections, Protocol Protocol = Protocol.Plain)
{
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
        new("wide-8k-500k", 8 << 10, 500_000, 64),
        new("hot-64k-tls", 64 << 10, 100, 64, Protocol.Tls),
        new("hot-64k-h2", 64 << 10, 100, 64, Protocol.Http2),
    ];

    public bool IsFill => Urls == 0;

    /// <summary>The start of its paths; a number follows, whose last digit chooses the body.</summary>
    public string Prefix(string series = "a") => $"/{BodyLength}/{series}/";

    public byte[] BodyOf(long number) => Sample.Bytes(BodyLength, (int)(number % 10));
}
