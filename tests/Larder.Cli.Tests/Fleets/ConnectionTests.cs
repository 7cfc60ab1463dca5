using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Larder.Cli.Tests.Fleets;

/// <summary>Passwords, TLS and reloads.</summary>
public sealed class ConnectionTests : IDisposable
{
    private const string Password = "hunter2";

    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public async Task TlsAndPassword_Work_AndEachMistakeIsNamed_WithoutTheSecret()
    {
        var host = RedisServer.NewHost();
        using var authority = Issue("ca", null);
        using var stranger = Issue("stranger", null);
        Issue("redis", authority, host).Dispose();
        Issue("elsewhere", authority, "192.0.2.1").Dispose();
        Issue("node", authority).Dispose();
        await using var redis = await RedisServer.StartAsync(
            host, isTls: true, "--tls-cert-file", _folder["redis.pem"], "--tls-key-file", _folder["redis.key"], "--tls-ca-cert-file", _folder["ca.pem"], "--user", "larder", "on", $">{Password},@", "~*", "+@all");
        await redis.RunAsync("ACL", "SETUSER", "default", "-@stream");
        await using var origin = await TestOrigin.StartAsync();
        string Connection(string ca = "ca", string password = $"{Password}%2C%40") =>
            $"rediss://larder:{password}@{redis.Address},caFile={_folder[$"{ca}.pem"]},certFile={_folder["node.pem"]},keyFile={_folder["node.key"]}";
        await using var node = await new Member(origin.Url, Connection()).StartAsync();
        await node.InStepAsync();
        Assert.True(await node.PurgeAsync("/a"));

        var said = "";
        async Task ExpectAsync(string connection, string words)
        {
            Assert.True(await node.Server.ReloadAsync(node.Configuration(connection) + "\nLogLevel trace8"));
            await Member.UntilAsync(async () => (said += await node.AskAsync("healthz")).Contains(words, StringComparison.Ordinal));
            Assert.DoesNotContain(Password, said + await node.AskAsync("stats") + await node.AskAsync("metrics") + node.Server.Output);
            said = "";
        }

        await ExpectAsync(Connection(ca: "stranger"), "failed the TLS handshake");
        await redis.RunAsync("CONFIG", "SET", "tls-cert-file", _folder["elsewhere.pem"], "tls-key-file", _folder["elsewhere.key"]);
        await ExpectAsync(Connection(), "NameMismatch");
        await redis.RunAsync("CONFIG", "SET", "tls-cert-file", _folder["redis.pem"], "tls-key-file", _folder["redis.key"]);
        await ExpectAsync(Connection(), "In step");
        await redis.RunAsync("ACL", "SETUSER", "default", "off");
        await ExpectAsync(Connection(password: $"{Password}x"), "did not accept the user and password");
    }

    [Fact]
    public async Task Reload_JoinsAFleet_LeavesIt_AndCatchesUpOnComingBack()
    {
        await using var redis = await RedisServer.StartAsync("--requirepass", Password);
        await using var origin = await TestOrigin.StartAsync();
        origin.Serve("*", "body", "Cache-Control: max-age=3600", "ETag: \"1\"");
        var connection = $"{redis.Address},password={Password}";
        await using Member node = new(origin.Url, null), other = new(origin.Url, connection);
        await Task.WhenAll(node.StartAsync(), other.StartAsync());
        async Task ReloadAsync(string? cluster)
        {
            Assert.True(await node.Server.ReloadAsync(node.Configuration(cluster)));
            await node.InStepAsync();
        }

        await node.GetAsync("/a");
        await ReloadAsync(connection);
        Assert.Contains("fwd-status=304", (await node.GetAsync("/a")).CacheStatus);
        await node.GetAsync("/b");
        await ReloadAsync(connection);
        Assert.True((await node.GetAsync("/a")).IsHit);

        await ReloadAsync(null);
        Assert.Null(await node.PurgeAsync("/other"));
        await other.PurgeAsync("/a");
        await other.InStepAsync();
        await ReloadAsync(connection);
        Assert.Contains("fwd=uri-miss", (await node.GetAsync("/a")).CacheStatus);
        Assert.True((await node.GetAsync("/b")).IsHit);
        Assert.Equal(0, (await node.Server.StopAsync()).ExitCode);
    }

    [Theory]
    [InlineData("CacheCluster redis.test,password=hunter2", 0, "Redis at redis.test:6379")]
    [InlineData("CacheCluster a:1,password=x,hunter2\nCacheCluster a:1, password=hunter2\nCacheCluster \"a:1,\u00A0password=hunter2\"\nCacheClustre a:1,password=hunter2", 1, "4 errors")]
    [InlineData("CacheCluster rediss://:hunter2@a,caFile=none.pem", 1, "none.pem: there is no such file")]
    [InlineData("CacheCluster rediss://:hunter2@a,caFile=larder.conf", 1, "holds no PEM certificate")]
    public async Task Check_NeverPrintsThePassword(string lines, int exitCode, string words)
    {
        var check = await LarderProcess.RunAsync("check", "--config", _folder.Write("larder.conf", $"Listen 127.0.0.1:0\nDocumentRoot .\n{lines}\n"));

        Assert.Contains(words, check.Output + check.Error);
        Assert.DoesNotContain(Password, check.Output + check.Error);
        Assert.Equal(exitCode, check.ExitCode);
    }

    /// <summary>Writes NAME.pem and NAME.key.</summary>
    private X509Certificate2 Issue(string name, X509Certificate2? issuer, string address = "127.0.0.1")
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var (request, names) = (new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256), new SubjectAlternativeNameBuilder());
        names.AddIpAddress(IPAddress.Parse(address));
        request.CertificateExtensions.Add(issuer is null ? X509BasicConstraintsExtension.CreateForCertificateAuthority() : names.Build());
        var certificate = issuer is null
            ? request.CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1))
            : request.Create(issuer, issuer.NotBefore, issuer.NotAfter, Guid.NewGuid().ToByteArray());
        _folder.Write($"{name}.pem", certificate.ExportCertificatePem());
        _folder.Write($"{name}.key", key.ExportPkcs8PrivateKeyPem());
        return certificate;
    }
}
