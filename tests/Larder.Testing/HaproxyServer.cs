using System.Text.RegularExpressions;

namespace Larder.Testing;

/// <summary>Debian's HAProxy on loopback, running deploy/haproxy.cfg with only its addresses, log and user changed.</summary>
internal sealed class HaproxyServer : ServerProcess
{
    private HaproxyServer(ChildProcess process, TempFolder folder, int port)
        : base(process, folder, new($"http://127.0.0.1:{port}"))
    {
    }

    /// <param name="nodes">The host and port of each of the file's three servers.</param>
    /// <param name="adminPort">The port of every node's admin listener.</param>
    /// <param name="token">Their CacheAdminToken.</param>
    public static async Task<HaproxyServer> StartAsync(string[] nodes, int adminPort, string token)
    {
        var program = Outside.Program("haproxy");
        var text = File.ReadAllText(Path.Combine(Outside.Repository, "deploy", "haproxy.cfg"));
        text = Change(text, @"(?m)^ *(chroot|user|group) .*\n", _ => "");
        text = Change(text, "log /dev/log", _ => "log stdout format raw");
        text = Change(text, "connect port 9380", _ => $"connect port {adminPort}");
        text = Change(text, @"(?m)^ *server node(\d) \S+", line => $"server node{line.Groups[1]} {nodes[line.Groups[1].Value[0] - '1']}");
        Assert.Equal(nodes, Regex.Matches(text, @"(?m)^ *server \S+ (\S+)").Select(line => line.Groups[1].Value));

        var folder = new TempFolder();
        var (process, port) = await ChildProcess.StartOnFreePortAsync(
            port => new(program, ["-W", "-db", "-dR", "-n", "200", "-f", folder.Write("haproxy.cfg", Change(text, "bind :80", _ => $"bind 127.0.0.1:{port}"))])
            {
                Environment = { ["LARDER_ADMIN_TOKEN"] = token },
            },
            "Loading success");
        return new(process, folder, port);
    }

    private static string Change(string text, string pattern, MatchEvaluator replacement)
    {
        Assert.Matches(pattern, text);
        return Regex.Replace(text, pattern, replacement);
    }
}
