namespace Larder.Testing;

/// <summary>Debian's Apache on loopback, with the cache and proxy modules loaded.</summary>
internal sealed class ApacheServer : ServerProcess
{
    private static readonly string[] Modules = ["mpm_event", "authz_core", "dir", "mime", "env", "setenvif", "headers", "cache", "cache_disk", "proxy", "proxy_http"];

    private ApacheServer(ChildProcess process, TempFolder folder, int port)
        : base(process, folder, new($"http://127.0.0.1:{port}"))
    {
    }

    /// <summary>
    /// Apache will not serve as root, and its entries are private to their owner. A Larder that shares its cache needs these lines too.
    /// </summary>
    public static string UserLines => Environment.IsPrivilegedProcess ? "User www-data\nGroup www-data" : "";

    /// <summary>Creates a folder that Apache's user can store in, and returns its path.</summary>
    public static string CacheFolder(string path)
    {
        Directory.CreateDirectory(path);
        if (!OperatingSystem.IsWindows())
        {
            File.SetUnixFileMode(path, (UnixFileMode)0b111_111_111);
        }

        return path;
    }

    /// <param name="directives">All but the modules, the user, the error log and Listen.</param>
    public static async Task<ApacheServer> StartAsync(string directives)
    {
        var program = Outside.Program("apache2");
        var folder = new TempFolder();
        folder.Write("mime.types", "text/html html\ntext/plain txt\ntext/css css\ntext/javascript js\napplication/octet-stream bin\n");

        // In a session of its own, so that the signals that Apache sends its process group reach nobody else.
        var (process, port) = await ChildProcess.StartOnFreePortAsync(port => new(Outside.Program("setsid"), [program, "-DFOREGROUND", "-f", folder.Write("httpd.conf", $"""
            ServerRoot "{folder.Path}"
            DefaultRuntimeDir .
            PidFile httpd.pid
            ErrorLog /dev/stderr
            {string.Join('\n', Modules.Select(module => $"LoadModule {module}_module /usr/lib/apache2/modules/mod_{module}.so"))}
            {UserLines}
            TypesConfig mime.types
            StartServers 1
            ServerName localhost
            Listen 127.0.0.1:{port}
            {directives}

            """)]), "resuming normal operations");
        return new(process, folder, port);
    }

    public override async ValueTask DisposeAsync()
    {
        await StopAsync();
        await base.DisposeAsync();
    }
}
