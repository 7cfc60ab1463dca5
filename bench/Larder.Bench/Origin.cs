using System.Globalization;

namespace Larder.Bench;

/// <summary>The origin of every contender: nginx on the clients' core, with ten different bodies of each size.</summary>
internal sealed class Origin(Daemon daemon, TempFolder folder, int port) : IAsyncDisposable
{
    private readonly HttpClient _client = new(Loopback.NewHandler());
    private long _ownRequests;

    public int Port => port;

    public static async Task<Origin> StartAsync(IEnumerable<Load> loads)
    {
        var (folder, port) = (new TempFolder(), ChildProcess.FreePort());
        foreach (var load in loads)
        {
            Enumerable.Range(0, 10).ToList().ForEach(number => folder.Write($"www/{load.BodyLength}-{number}", load.BodyOf(number)));
        }

        var start = Contenders.Nginx(Clients.Core, folder, $$"""
            server {
              listen 127.0.0.1:{{port}} backlog=4096;
              root {{folder["www"]}};
              add_header Cache-Control "public, max-age=86400";
              location = /status { stub_status; }
              location ~ ^/(\d+)/slow/.*(\d)$ { limit_rate 1k; sendfile off; try_files /$1-$2 =404; }
              location ~ ^/(\d+)/.*(\d)$ { try_files /$1-$2 =404; }
            }
            """);
        return new(await Daemon.StartAsync(start, port), folder, port);
    }

    /// <summary>How many requests the contenders have made.</summary>
    public async Task<long> RequestsAsync() =>
        long.Parse((await _client.GetStringAsync($"http://127.0.0.1:{port}/status")).Split('\n')[2].Trim().Split(' ')[2], CultureInfo.InvariantCulture) - ++_ownRequests;

    public async ValueTask DisposeAsync()
    {
        _client.Dispose();
        await daemon.DisposeAsync();
        folder.Dispose();
    }
}
