using System.Diagnostics;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Larder.Bench;

/// <summary>A cache that is running, with an empty folder of its own to begin with.</summary>
internal sealed class Contender(string name, ProcessStartInfo start, Daemon daemon, string url) : IAsyncDisposable
{
    public string Name => name;

    public string Url => url;

    public Daemon Daemon { get; private set; } = daemon;

    /// <summary>Ends it, and starts it again on the same folder.</summary>
    public async Task RestartAsync()
    {
        await Daemon.DisposeAsync();
        Daemon = await Daemon.StartAsync(start, new Uri(url).Port);
    }

    public ValueTask DisposeAsync() => Daemon.DisposeAsync();
}

/// <summary>How each cache is set up: Larder as a user starts it, and the others tuned for one core.</summary>
internal sealed class Contenders(string larder, string? baseline, Origin origin) : IDisposable
{
    public const string Larder = "larder", Reference = "nginx";

    /// <summary>Larder with the 4,096 folders that Apache and nginx are given, in place of its default of one for nearly every entry.</summary>
    public const string FewFolders = "larder-2x1";

    /// <summary>Another build of Larder, to judge a change by.</summary>
    public const string Baseline = "baseline";

    private const string Core = "0", BothCores = "0,1";
    private const string Modules = "/usr/lib/apache2/modules";

    // Removed only at the end: for a minute after files are deleted, ext4 is slow to make new ones.
    private readonly List<TempFolder> _folders = [];

    public static string[] Names { get; } = [Larder, Reference, "apache", "varnish", "trafficserver"];

    public static ProcessStartInfo Nginx(string cores, TempFolder folder, string http)
    {
        var paths = string.Concat(((string[])["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]).Select(kind => $"{kind}_temp_path {folder[kind]}; "));
        return Daemon.OnCore(cores, Outside.Program("nginx"), "-e", "stderr", "-c", folder.Write("nginx.conf", $$"""
            daemon off; worker_processes {{cores.Split(',').Length}}; worker_rlimit_nofile 19000; pid {{folder["pid"]}};
            events { worker_connections 4096; }
            http {
              access_log off; sendfile on; open_file_cache max=10000; keepalive_requests 100000000;
              {{paths}}
              {{http}}
            }
            """));
    }

    /// <summary>Starts one, with its cache in <paramref name="cacheRoot"/> if that is given.</summary>
    public async Task<Contender> StartAsync(string name, Load load, string? cacheRoot = null)
    {
        var (folder, port) = (new TempFolder(), ChildProcess.FreePort());
        _folders.Add(folder);
        var cache = Directory.CreateDirectory(cacheRoot ?? folder["cache"]).FullName;
        await ChildProcess.RunAsync("chmod", "777", cache);
        if (load.IsTls)
        {
            using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
            using var certificate = new CertificateRequest("CN=localhost", key, HashAlgorithmName.SHA256).CreateSelfSigned(DateTimeOffset.Now.AddDays(-1), DateTimeOffset.Now.AddDays(1));
            folder.Write("tls.pem", $"{certificate.ExportCertificatePem()}\n{key.ExportPkcs8PrivateKeyPem()}\n");
        }

        var start = name switch
        {
            Larder => await LarderAsync(larder, folder, cache, port, load, DirectivesFor(load, folder)),
            Baseline => await LarderAsync(baseline!, folder, cache, port, load, DirectivesFor(load, folder)),
            FewFolders => await LarderAsync(larder, folder, cache, port, load, "CacheDirLength 1"),
            Reference => NginxCache(folder, cache, port, load),
            "apache" => Apache(folder, cache, port),
            "varnish" => Daemon.OnCore(Core, Outside.Program("varnishd"), "-F", "-j", "none", "-T", "none", "-n", cache, "-a", $"127.0.0.1:{port}", "-b", $"127.0.0.1:{origin.Port}", "-s", "malloc,4G"),
            _ => TrafficServer(folder, cache, port),
        };
        return new(name, start, await Daemon.StartAsync(start, port), $"{(load.IsTls ? "https" : "http")}://127.0.0.1:{port}");
    }

    public void Dispose() => _folders.ForEach(folder => folder.Dispose());

    private static string CoresFor(Load load) => load.Cores == 1 ? Core : BothCores;

    private static string? DirectivesFor(Load load, TempFolder folder) =>
        load.IsTls ? $"SSLEngine On\nSSLCertificateFile {folder["tls.pem"]}" : load.IsLogged ? $"CustomLog {folder["access.log"]} combined" : null;

    private async Task<ProcessStartInfo> LarderAsync(string program, TempFolder folder, string cache, int port, Load load, string? directives)
    {
        string[] flags = ["--origin", $"http://127.0.0.1:{origin.Port}", "--listen", $"127.0.0.1:{port}", "--cache-root", cache, "--max-size", "20G"];
        flags = load.IsLogged ? [.. flags, "--preset", "web"] : flags;
        if (directives is null)
        {
            return Daemon.OnCore(CoresFor(load), [program, "serve", .. flags]);
        }

        var text = (await ChildProcess.RunAsync(program, ["init", .. flags])).Output;
        return Daemon.OnCore(CoresFor(load), program, "serve", "--config", folder.Write("larder.conf", $"{text}\n{directives}\n"));
    }

    // With tcp_nopush, 64 KiB hits stall for 40 ms each.
    private ProcessStartInfo NginxCache(TempFolder folder, string cache, int port, Load load) => Nginx(CoresFor(load), folder, $$"""
        proxy_cache_path {{cache}} levels=1:2 keys_zone=cache:128m max_size=20g inactive=1d use_temp_path=off;
        upstream origin { server 127.0.0.1:{{origin.Port}}; keepalive 64; keepalive_requests 100000000; }
        server {
          listen 127.0.0.1:{{port}} {{(!load.IsTls ? (load.Cores > 1 ? "reuseport;" : ";") : $"ssl http2; ssl_protocols TLSv1.3; ssl_certificate {folder["tls.pem"]}; ssl_certificate_key {folder["tls.pem"]};")}}
          access_log {{(load.IsLogged ? $"{folder["access.log"]} combined buffer=64k" : "off")}};
          location / { proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_cache cache; }
        }
        """);

    private ProcessStartInfo Apache(TempFolder folder, string cache, int port) => Daemon.OnCore(Core, Outside.Program("apache2"), "-DFOREGROUND", "-f", folder.Write("apache.conf", $"""
        {string.Join('\n', ((string[])["mpm_event", "authz_core", "cache", "cache_disk", "proxy", "proxy_http"]).Select(module => $"LoadModule {module}_module {Modules}/mod_{module}.so"))}
        ServerRoot {folder.Path}
        ServerName localhost
        Listen 127.0.0.1:{port}
        PidFile pid
        ErrorLog error.log
        {(Environment.IsPrivilegedProcess ? "User www-data\nGroup www-data" : "")}
        StartServers 1
        ServerLimit 1
        ThreadLimit 256
        ThreadsPerChild 256
        MaxRequestWorkers 256
        MaxSpareThreads 512
        MaxKeepAliveRequests 0
        EnableSendfile On
        CacheRoot {cache}
        CacheDirLevels 2
        CacheDirLength 1
        CacheMaxFileSize 100000000
        CacheEnable disk /
        ProxyPass / http://127.0.0.1:{origin.Port}/
        """));

    private ProcessStartInfo TrafficServer(TempFolder folder, string cache, int port)
    {
        folder.Write("etc/storage.config", $"{cache} 4G\n");
        folder.Write("etc/remap.config", $"map / http://127.0.0.1:{origin.Port}/\n");
        folder.Write("etc/ip_allow.yaml", "ip_allow:\n  - apply: in\n    ip_addrs: 127.0.0.1\n    action: allow\n    methods: ALL\n");
        folder.Write("etc/records.config", $"""
            CONFIG proxy.config.http.server_ports STRING {port}:ip-in=127.0.0.1
            CONFIG proxy.config.admin.user_id STRING #-1
            CONFIG proxy.config.exec_thread.autoconfig INT 0
            CONFIG proxy.config.exec_thread.limit INT 1
            CONFIG proxy.config.exec_thread.affinity INT 0
            CONFIG proxy.config.cache.ram_cache.size INT 268435456
            CONFIG proxy.config.http.wait_for_cache INT 2
            CONFIG proxy.config.log.logging_enabled INT 0
            CONFIG proxy.config.net.connections_throttle INT 8000
            CONFIG proxy.config.crash_log_helper STRING NULL
            CONFIG proxy.config.body_factory.template_sets_dir STRING /etc/trafficserver/body_factory

            """);
        folder.Write("runroot.yaml", $"prefix: /usr\nexec_prefix: /usr\nbindir: /usr/bin\nsysconfdir: {folder["etc"]}\n" +
            string.Concat(((string[])["localstatedir", "runtimedir", "logdir", "cachedir", "datadir"]).Select(kind => $"{kind}: {cache}\n")));

        // It moves its threads to every core that it can see, whatever it was started on.
        var start = Daemon.OnCore(Core, Outside.Program("traffic_server"), $"--run-root={folder["runroot.yaml"]}");
        start.Environment["HWLOC_SYNTHETIC"] = "pu:1";
        return start;
    }
}
