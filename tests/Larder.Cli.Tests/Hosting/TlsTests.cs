using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Larder.Cli.Tests.Origins;
using Larder.Server;
using Larder.Server.Configuration;
using Larder.Server.Sites;
using Microsoft.AspNetCore.Http;

namespace Larder.Cli.Tests.Hosting;

public sealed class TlsTests : IAsyncDisposable
{
    private readonly Hosted _larder = new();
    private readonly X509Certificate2 _root = Issue("root", null);
    private readonly X509Certificate2 _intermediate;
    private Socket? _lastSocket;

    public TlsTests() => _intermediate = Issue("intermediate", _root);

    public ValueTask DisposeAsync() => _larder.DisposeAsync();

    [Fact]
    public async Task EachName_GetsItsCertificateAndChain_OverHttp2_FromTheCache()
    {
        var body = string.Concat(Enumerable.Range(0, 60_000));
        await using var origin = await Origin.StartAsync(context => Origin.Answer(context, body));
        await _larder.ProxyAsync(origin.Url, "EnableSendfile On\n" + Site("one.test") + Site("two.test", "Protocols http/1.1"));
        using var client = Client(_ => { });

        foreach (var (host, version, verdict) in new[] { ("one.test", 2, "MISS"), ("one.test", 2, "HIT"), ("two.test", 1, "MISS"), ("two.test", 1, "HIT") })
        {
            using var response = await client.GetAsync($"https://{host}/");

            Assert.Equal((version, $"{verdict} from {host}"), (response.Version.Major, response.Headers.GetValues("X-Cache").Single()));
            Assert.Equal(body, await response.Content.ReadAsStringAsync());
        }

        Assert.Equal("https", origin.Last.Headers["X-Forwarded-Proto"]);
    }

    [Theory]
    [InlineData("http/1.1")]
    [InlineData("h2")]
    public async Task ConcurrentBodiesOfEverySize_ArriveByteForByte(string protocol)
    {
        int[] lengths = [1, 16_383, 16_384, 16_385, 65_536, 900_000];
        await using var origin = await Origin.StartAsync(context => Origin.Answer(context, TextOf(int.Parse(context.Request.Path.Value![1..], null))));
        await _larder.ProxyAsync(origin.Url, Site("one.test", $"Protocols {protocol}"));
        using var client = Client(_ => { });

        for (var round = 0; round < 4; round++)
        {
            Assert.Equal(lengths.Select(TextOf), await Task.WhenAll(lengths.Select(length => client.GetStringAsync($"https://one.test/{length}"))));
        }
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task ResponseThatEndsWithItsConnection_GetsTheClosingMessage_OnlyIfItIsWhole(bool isWhole)
    {
        var started = new TaskCompletionSource();
        await using var origin = await Origin.StartAsync(async context =>
        {
            await context.Response.WriteAsync("the start\n");
            await started.Task;
            if (!isWhole)
            {
                context.Abort();
            }
        });
        await _larder.ProxyAsync(origin.Url, Site("one.test"));
        const string Script = """printf 'GET / HTTP/1.0\r\nHost: one.test\r\n\r\n' | "$0" s_client -ign_eof -msg -servername one.test -connect "127.0.0.1:$1" """;
        await using var client = new ChildProcess(new("sh", ["-c", Script, Outside.Program("openssl"), $"{_larder.Port}"]));

        await client.WaitForAsync("the start");
        started.SetResult();

        Assert.Equal(isWhole, (await client.WaitAsync()).Output.Split('\n').Any(line => line.StartsWith("<<<", StringComparison.Ordinal) && line.Contains("close_notify")));
    }

    [Theory]
    [InlineData("not a record at all")]
    [InlineData("\u0017\u0003\u0003\u0000\u0014a record with no tag")]
    [InlineData("\u0017\u0003\u0003\u0001\u0000half a record")]
    public async Task BrokenRecordAfterAWholeResponse_EndsTheConnectionQuietly(string bytes)
    {
        await _larder.StartAsync(Site("one.test", "Protocols http/1.1"));
        using var socket = new TcpClient();
        await socket.ConnectAsync(IPAddress.Loopback, _larder.Port);
        var wire = socket.GetStream();
        await using var tls = new SslStream(wire);
        await tls.AuthenticateAsClientAsync(new SslClientAuthenticationOptions
        {
            TargetHost = "one.test",
            CertificateChainPolicy = new() { TrustMode = X509ChainTrustMode.CustomRootTrust, CustomTrustStore = { _root }, RevocationMode = X509RevocationMode.NoCheck },
        });
        await tls.WriteAsync("HEAD / HTTP/1.1\r\nHost: one.test\r\n\r\n"u8.ToArray());
        using var reader = new StreamReader(tls);
        Assert.Equal("HTTP/1.1 404 Not Found", await reader.ReadLineAsync().WaitAsync(Wire.Patience));

        await wire.WriteAsync(System.Text.Encoding.Latin1.GetBytes(bytes));
        socket.Client.Shutdown(SocketShutdown.Send);
        await wire.CopyToAsync(Stream.Null).WaitAsync(Wire.Patience);

        Assert.Empty(await _larder.LogAsync());
    }

    [Fact]
    public async Task ClientThatStopsReading_IsCutOffAfterTimeout()
    {
        await using var origin = await Origin.StartAsync(context => Origin.Answer(context, new string('x', 20_000_000)));
        await _larder.ProxyAsync(origin.Url, "Timeout 1\nProxyTimeout 60\nCacheMaxFileSize 1G\n" + Site("one.test", "Protocols http/1.1"));
        using var client = Client(_ => { });

        using var response = await client.GetAsync("https://one.test/", HttpCompletionOption.ResponseHeadersRead);

        await Loopback.UntilAsync(() => _lastSocket!.Poll(0, SelectMode.SelectError));
    }

    [Fact]
    public async Task SslProtocol_LimitsTheVersionsOfItsSite()
    {
        await _larder.StartAsync("CustomLog access.log \"%v %{SSL_PROTOCOL}x\"\n" + Site("one.test") + Site("two.test", "SSLProtocol all -TLSv1.3"));
        using (var client = Client(_ => { }))
        {
            using var one = await client.GetAsync("https://one.test/");
            using var two = await client.GetAsync("https://two.test/");
        }

        Assert.Equal(["one.test TLSv1.3", "two.test TLSv1.2"], (await _larder.LogAsync("access.log")).Order());
    }

    [Fact]
    public async Task Reload_TakesARenewedCertificate_AndRefusesABrokenOne()
    {
        await _larder.StartAsync(Site("one.test"));
        async Task<string> SerialAsync()
        {
            var serial = "";
            using var client = Client(certificate => serial = certificate.GetSerialNumberString());
            using var _ = await client.GetAsync("https://one.test/");
            return serial;
        }

        var first = await SerialAsync();
        Site("one.test");
        _larder.Server.Reload();
        var renewed = await SerialAsync();
        _larder.Folder.Write("one.test.key", "");
        _larder.Server.Reload();

        Assert.NotEqual(first, renewed);
        Assert.Equal(renewed, await SerialAsync());
    }

    [Theory]
    [InlineData("one.test.pem", "two.test.key", "does not belong to the certificate")]
    [InlineData("one.test.pem", "one.test.pem", "holds no private key")]
    [InlineData("one.test.key", "one.test.key", "no readable certificate")]
    [InlineData("missing.pem", "one.test.key", "there is no such file")]
    public void BadCertificate_IsFoundByCheck(string certificate, string key, string expected)
    {
        Site("one.test");
        Site("two.test");
        _larder.Configure($"DocumentRoot .\nSSLEngine On\nSSLCertificateFile {certificate}\nSSLCertificateKeyFile {key}");
        var problems = new Problems();

        LarderServer.Check(new(_larder.Folder["larder.conf"]), problems);

        Assert.Contains(expected, Assert.Single(problems.All).Message);
    }

    [Theory]
    [InlineData("127.0.0.1", "", 502)]
    [InlineData("127.0.0.1", "SSLProxyCACertificateFile root.pem", 200)]
    [InlineData("127.0.0.1", "SSLProxyVerify none", 200)]
    [InlineData("other.test", "SSLProxyCACertificateFile root.pem", 502)]
    [InlineData("other.test", "SSLProxyCACertificateFile root.pem\nSSLProxyCheckPeerName Off", 200)]
    public async Task HttpsOrigin_IsVerifiedUnlessThatIsTurnedOff(string name, string directives, int status)
    {
        _larder.Folder.Write("root.pem", _root.ExportCertificatePem());
        await using var origin = await Origin.StartAsync(certificate: Issue(name, _root));
        await _larder.ProxyAsync(origin.Url, $"SSLProxyEngine On\n{directives}");

        Assert.Equal(status, (await _larder.AskAsync("/")).Status);
    }

    [Theory]
    [InlineData("other.test", "Accept: */*")]
    [InlineData("other.test", "Upgrade: websocket")]
    [InlineData("a..b~", "Upgrade: websocket")]
    public async Task HostThatAMembersCertificateLacks_DoesNotCostOthersThatMember(string host, string field)
    {
        _larder.Folder.Write("root.pem", _root.ExportCertificatePem());
        await using var origin = await Origin.StartAsync(certificate: Issue("site.test", _root));
        await _larder.StartAsync(
            $"SSLProxyCACertificateFile root.pem\nProxyPreserveHost On\n<Proxy balancer://b>\nBalancerMember https://{origin.Url.Authority}\n" +
            "ProxySet forcerecovery=Off\n</Proxy>\nProxyPass / balancer://b/");

        Assert.Equal(503, (await _larder.AskAsync("/", $"Host: {host}", "Connection: Upgrade", field)).Status);

        Assert.Equal(200, (await _larder.AskAsync("/")).Status);
    }

    [Theory]
    [InlineData("http/1.1")]
    [InlineData("h2")]
    public async Task Trailers_ArriveOverTls_AfterEarlyHints(string protocol)
    {
        using var origin = new WireOrigin();
        await _larder.ProxyAsync(origin.Url, Site("one.test", $"Protocols {protocol}"));
        using var client = Client(_ => { });

        var asking = client.GetAsync("https://one.test/");
        using var source = await origin.AnswerAsync($"{InterimAndTrailerTests.Hints}HTTP/1.1 200 OK\r\nCache-Control: no-store\r\n{InterimAndTrailerTests.WithTrailer}");

        using var response = await asking;
        Assert.Equal(("ok", "db;dur=5"), (await response.Content.ReadAsStringAsync(), response.TrailingHeaders.GetValues("Server-Timing").Single()));
    }

    [Fact]
    public async Task EarlyHints_ArriveOverTls()
    {
        using var origin = new WireOrigin();
        await _larder.ProxyAsync(origin.Url, Site("one.test"));
        using var socket = new TcpClient();
        await socket.ConnectAsync(IPAddress.Loopback, _larder.Port);
        await using var tls = new SslStream(socket.GetStream());
        await tls.AuthenticateAsClientAsync(new SslClientAuthenticationOptions
        {
            TargetHost = "one.test",
            CertificateChainPolicy = new() { TrustMode = X509ChainTrustMode.CustomRootTrust, CustomTrustStore = { _root }, RevocationMode = X509RevocationMode.NoCheck },
        });

        await tls.WriteAsync("GET / HTTP/1.1\r\nHost: one.test\r\n\r\n"u8.ToArray());
        using var source = await origin.AnswerAsync(InterimAndTrailerTests.Hints);

        using var reader = new StreamReader(tls);
        Assert.Equal("HTTP/1.1 103 Early Hints", await reader.ReadLineAsync().WaitAsync(Wire.Patience));
    }

    [Fact]
    public async Task FileOfAuthorities_CompletesTheChain_AndAsksClientsForNothing()
    {
        var site = Site("one.test", "SSLCACertificateFile bundle.pem");
        _larder.Folder.Write("one.test.pem", X509Certificate2.CreateFromPem(File.ReadAllText(_larder.Folder["one.test.pem"])).ExportCertificatePem());
        _larder.Folder.Write("bundle.pem", _intermediate.ExportCertificatePem());
        await _larder.StartAsync(site);
        using var client = Client(_ => { });

        using var response = await client.GetAsync("https://one.test/");

        Assert.Equal(HttpStatusCode.NotFound, response.StatusCode);
    }

    private static string TextOf(int length) => Convert.ToBase64String(Sample.Bytes(length, seed: length))[..length];

    /// <summary>A certificate with its key: a server's if the name has a dot, otherwise an authority's.</summary>
    private static X509Certificate2 Issue(string name, X509Certificate2? issuer)
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(new X509BasicConstraintsExtension(!name.Contains('.'), false, 0, true));
        var names = new SubjectAlternativeNameBuilder();
        if (IPAddress.TryParse(name, out var address))
        {
            names.AddIpAddress(address);
        }
        else
        {
            names.AddDnsName(name);
        }

        request.CertificateExtensions.Add(names.Build());
        return issuer is null
            ? request.CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1))
            : request.Create(issuer, issuer.NotBefore, issuer.NotAfter, Guid.NewGuid().ToByteArray()).CopyWithPrivateKey(key);
    }

    /// <summary>Writes a new certificate for a name, and returns its virtual host.</summary>
    private string Site(string name, string more = "")
    {
        using var certificate = Issue(name, _intermediate);
        _larder.Folder.Write($"{name}.pem", $"{certificate.ExportCertificatePem()}\n{_intermediate.ExportCertificatePem()}\n".ReplaceLineEndings("\r\n"));
        _larder.Folder.Write($"{name}.key", certificate.GetECDsaPrivateKey()!.ExportPkcs8PrivateKeyPem());
        return $"<VirtualHost *>\nServerName {name}\nSSLEngine On\nSSLCertificateFile {name}.pem\nSSLCertificateKeyFile {name}.key\n{more}\n</VirtualHost>\n";
    }

    /// <summary>Trusts the root alone, and reaches the server under any name.</summary>
    private HttpClient Client(Action<X509Certificate> onCertificate) => new(new SocketsHttpHandler
    {
        UseProxy = false,
        ConnectCallback = async (_, cancel) =>
        {
            var socket = _lastSocket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
            await socket.ConnectAsync(IPAddress.Loopback, _larder.Port, cancel);
            return new NetworkStream(socket, ownsSocket: true);
        },
        SslOptions =
        {
            CertificateChainPolicy = new() { TrustMode = X509ChainTrustMode.CustomRootTrust, CustomTrustStore = { _root }, RevocationMode = X509RevocationMode.NoCheck },
            RemoteCertificateValidationCallback = (_, certificate, _, errors) =>
            {
                onCertificate(certificate!);
                return errors == SslPolicyErrors.None;
            },
        },
    })
    { DefaultRequestVersion = HttpVersion.Version20 };
}
