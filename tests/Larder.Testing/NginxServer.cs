namespace Larder.Testing;

/// <summary>Debian's nginx on loopback, as one process with one server block.</summary>
internal sealed class NginxServer : ServerProcess
{
    private static readonly string[] TempPaths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];

    private NginxServer(ChildProcess process, TempFolder folder, int port)
        : base(process, folder, new($"http://127.0.0.1:{port}"))
    {
    }

    /// <param name="server">The inside of the server block, such as <c>root /srv/site; expires 1h;</c>.</param>
    /// <param name="http">More for the http block.</param>
    public static async Task<NginxServer> StartAsync(string server, string http = "")
    {
        var program = Outside.Program("nginx");
        var folder = new TempFolder();
        var (process, port) = await ChildProcess.StartOnFreePortAsync(port => new(program, ["-p", folder.Path, "-e", "stderr", "-c", folder.Write("nginx.conf", $$"""
            daemon off;
            master_process off;
            pid nginx.pid;
            error_log stderr notice;
            events { worker_connections 4096; }
            http {
                types { text/html html; text/plain txt; text/css css; text/javascript js; }
                default_type application/octet-stream;
                access_log off;
                {{string.Join(' ', TempPaths.Select(kind => $"{kind}_temp_path {kind};"))}}
                {{http}}
                server {
                    listen 127.0.0.1:{{port}};
                    {{server}}
                }
            }

            """)]), "getrlimit");
        return new(process, folder, port);
    }
}
