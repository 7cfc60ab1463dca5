using System.Text;

namespace Larder.Testing;

/// <summary>A real server on loopback, with a folder for its configuration.</summary>
internal abstract class ServerProcess(ChildProcess process, TempFolder folder, Uri url) : IAsyncDisposable
{
    public ChildProcess Process => process;

    /// <summary>Holds the server's configuration file, and goes with the server.</summary>
    public TempFolder Folder => folder;

    public Uri Url => url;

    public int Port => url.Port;

    /// <summary>Standard output and standard error so far, which include the error log.</summary>
    public string Output => process.Output;

    /// <summary>A client for this server that keeps no cookies, follows no redirects and decodes nothing.</summary>
    public HttpClient Client { get; } = new(new SocketsHttpHandler
    {
        UseProxy = false,
        UseCookies = false,
        AllowAutoRedirect = false,
        RequestHeaderEncodingSelector = (_, _) => Encoding.Latin1,
        ResponseHeaderEncodingSelector = (_, _) => Encoding.Latin1,
    })
    { BaseAddress = url, Timeout = TimeSpan.FromSeconds(60) };

    /// <summary>Sends SIGTERM and waits for the end.</summary>
    public Task<Finished> StopAsync() => process.StopAsync();

    public virtual async ValueTask DisposeAsync()
    {
        Client.Dispose();
        await process.DisposeAsync();
        folder.Dispose();
    }
}
