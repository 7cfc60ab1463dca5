using System.Diagnostics;

namespace Larder.Testing;

/// <summary>Debian's Redis on loopback. It keeps nothing across a restart unless it is told to SAVE.</summary>
internal sealed class RedisServer : IAsyncDisposable
{
    private readonly TempFolder _folder = new();
    private readonly string[] _settings;
    private readonly bool _isTls;
    private ChildProcess? _process;
    private int _port;

    private RedisServer(string host, bool isTls, string[] settings) => (Host, _isTls, _settings) = (host, isTls, settings);

    public string Host { get; }

    public string Address => $"{Host}:{_port}";

    public ChildProcess Process => _process!;

    /// <summary>A loopback address that no other test uses, so that a server can stop and find its port free when it starts again.</summary>
    public static string NewHost() => $"127.{Random.Shared.Next(1, 255)}.{Random.Shared.Next(256)}.{Random.Shared.Next(1, 255)}";

    /// <param name="settings">More arguments, such as <c>--requirepass</c> and its value.</param>
    public static Task<RedisServer> StartAsync(params string[] settings) => StartAsync(NewHost(), isTls: false, settings);

    public static async Task<RedisServer> StartAsync(string host, bool isTls, params string[] settings)
    {
        var redis = new RedisServer(host, isTls, settings);
        (redis._process, redis._port) = await ChildProcess.StartOnFreePortAsync(redis.StartInfo, "Ready to accept");
        return redis;
    }

    /// <summary>Runs a command as the default user, through a socket that needs no TLS, and returns the reply.</summary>
    public async Task<string> RunAsync(params string[] command)
    {
        var finished = await ChildProcess.RunAsync(Outside.Program("redis-cli"), ["-e", "-s", _folder["redis.sock"], .. command]);
        Assert.True(finished.ExitCode == 0, finished.Output + finished.Error);
        return finished.Output.Trim();
    }

    public async Task KillAsync()
    {
        if (Interlocked.Exchange(ref _process, null) is { } process)
        {
            await process.DisposeAsync();
        }
    }

    /// <summary>Kills it if it is running, and starts it at the same address with its last snapshot, or empty.</summary>
    public async Task RestartAsync()
    {
        await KillAsync();
        _process = new(StartInfo(_port));
        await _process.WaitForAsync("Ready to accept");
    }

    public async ValueTask DisposeAsync()
    {
        await KillAsync();
        _folder.Dispose();
    }

    private ProcessStartInfo StartInfo(int port) => new(Outside.Program("redis-server"),
    [
        "--bind", Host, "--port", _isTls ? "0" : $"{port}", "--tls-port", _isTls ? $"{port}" : "0", "--unixsocket", _folder["redis.sock"],
        "--dir", _folder.Path, "--save", "", .. _settings,
    ]);
}
