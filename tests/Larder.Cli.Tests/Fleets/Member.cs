using System.Net;
using System.Net.Sockets;
using System.Text;
using System.Text.Json.Nodes;

namespace Larder.Cli.Tests.Fleets;

/// <summary>A <c>larder</c> process in a fleet, which keeps its address and its cache across restarts.</summary>
internal sealed class Member(string origin, string? cluster, int? adminPort = null) : IAsyncDisposable
{
    public const string Token = "0123456789abcdef0123", Site = "http://example.com";

    private readonly TempFolder _folder = new();
    private readonly string _host = RedisServer.NewHost();
    private readonly HttpClient _client = new(Loopback.NewHandler()) { Timeout = Loopback.Patience };
    private LarderProcess? _server;
    private Uri? _admin;
    private string? _listen;
    private int _port;

    public LarderProcess Server => _server!;

    public string Address => $"{_host}:{_port}";

    public string CacheRoot => _folder["cache"];

    /// <summary>Its configuration, with the given argument of CacheCluster, or without that directive.</summary>
    public string Configuration(string? connection) => $"""
        Listen {_listen}
        CacheAdminListen {_host}:{adminPort ?? 0}
        CacheAdminToken {Token}
        {(connection is null ? "" : $"CacheCluster {connection}")}
        CacheRoot {CacheRoot}
        CacheEnable disk /
        ProxyPass / {origin}/
        """;

    /// <summary>A port for servers that must all use the same one, each on its own address.</summary>
    public static int FreePort()
    {
        using var socket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        return ((IPEndPoint)socket.LocalEndPoint!).Port;
    }

    public async Task<Member> StartAsync()
    {
        await KillAsync();
        _listen = Address;
        _server = await LarderProcess.StartAsync(Configuration(cluster));
        (_port, _admin) = (_server.Port, await _server.AdminUrlAsync());
        return this;
    }

    public async Task KillAsync()
    {
        if (Interlocked.Exchange(ref _server, null) is { } server)
        {
            await server.DisposeAsync();
        }
    }

    public Task<Received> GetAsync(string path) => SendAsync("GET", path);

    public async Task<Received> SendAsync(string method, string path) =>
        await Received.ReadAsync(await _client.SendAsync(Received.Request(method, $"http://{Address}{path}", "Host: example.com")));

    /// <summary>Purges a path through the admin API, and returns whether that has spread.</summary>
    public async Task<bool?> PurgeAsync(string path) => (bool?)JsonNode.Parse(await AskAsync("purge", $$"""{"url":"{{Site}}{{path}}"}"""))!["spread"];

    /// <summary>The body of an answer from the admin API, which must be a success.</summary>
    public async Task<string> AskAsync(string path, string? json = null)
    {
        var request = Received.Request(json is null ? "GET" : "POST", new Uri(_admin!, $"/{path}").ToString(), $"Authorization: Bearer {Token}");
        request.Content = json is null ? null : new StringContent(json, Encoding.UTF8, "application/json");
        var answer = await Received.ReadAsync(await _client.SendAsync(request));
        Assert.True(answer.Status == 200, answer.Body);
        return answer.Body;
    }

    /// <summary>The value of one of the fleet's metrics.</summary>
    public async Task<double> MeasureAsync(string name) =>
        double.Parse((await AskAsync("metrics")).Split('\n').Single(line => line.Split('{', ' ')[0] == $"larder_fleet_{name}").Split(' ')[1], provider: null);

    /// <summary>Waits until it has sent what it had to, and every purge that is in the stream is in effect.</summary>
    public async Task InStepAsync()
    {
        await UntilAsync(async () => await MeasureAsync("unsent") == 0);
        var waited = System.Diagnostics.Stopwatch.StartNew();
        await UntilAsync(async () => waited.Elapsed.TotalSeconds > await MeasureAsync("lag_seconds"));
    }

    public static async Task UntilAsync(Func<Task<bool>> condition)
    {
        using var limit = new CancellationTokenSource(Loopback.Patience);
        while (!await condition())
        {
            Assert.False(limit.IsCancellationRequested, "The awaited condition never came to hold.");
            await Task.Delay(25, CancellationToken.None);
        }
    }

    public async ValueTask DisposeAsync()
    {
        await KillAsync();
        _client.Dispose();
        _folder.Dispose();
    }
}
