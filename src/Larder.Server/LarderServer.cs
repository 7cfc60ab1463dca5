using System.ComponentModel;
using System.Globalization;
using Larder.Fetching;
using Larder.Redis;
using Larder.Server.Configuration;
using Larder.Server.Logs;
using Larder.Server.Privileges;
using Larder.Server.Sites;
using Larder.Server.Transport;
using Larder.Serving;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace Larder.Server;

/// <summary>The server of one configuration, from binding its ports to draining them.</summary>
internal sealed class LarderServer : IAsyncDisposable
{
    private readonly ConfigSource _source;
    private readonly ServerFiles _files = new();
    private readonly Certificates _certificates;
    private readonly Stack<IAsyncDisposable> _attached = [];
    private WebApplication? _web;
    private SiteBuilder? _sites;
    private SiteApplication? _application;
    private Fleet? _fleet;
    private string? _pidFile;

    public LarderServer(ConfigSource source)
    {
        _source = source;
        _certificates = new(_files);
        Logs = new(_files);
        Engine = new(TimeProvider.System, Logs, new() { InlineScheduling = true, OwnsProcess = true });
    }

    /// <summary>Changes a sound configuration before it is started.</summary>
    public Func<ServerConfig, ServerConfig> Adapt { get; init; } = config => config;

    /// <summary>Stands between Kestrel and the sites.</summary>
    public Func<SiteApplication, IHttpApplication<ClientRequest>> Wrap { get; init; } = application => application;

    public ServerLogs Logs { get; }

    public CacheEngine Engine { get; }

    public Listener[] Listeners { get; private set; } = [];

    /// <summary>Null without CacheAdminListen.</summary>
    public AdminServer? Admin { get; private set; }

    /// <summary>The sites and the configuration in force.</summary>
    public Routes Routes => _application!.Routes;

    /// <summary>Reads a configuration and all that it names, and changes nothing.</summary>
    public static ServerConfig Check(ConfigSource source, Problems problems) => Check(ServerConfig.Load(source, problems), new(new()), problems);

    /// <summary>Starts serving, unless something is wrong: that is added to <paramref name="problems"/>.</summary>
    public async Task<bool> StartAsync(Problems problems)
    {
        var config = ServerConfig.Load(_source, problems);
        config = Check(problems.HasErrors ? config : Adapt(config), _certificates, problems);
        var account = Account.Find(config.Main.Settings, problems);

        // 1. What may need root: ports, logs, keys.
        Listeners = problems.HasErrors ? [] : Bind(config.Listeners, problems);
        if (!problems.HasErrors && config.Main.Settings.AdminListen is { } admin)
        {
            problems.Try(admin.Address.Place, () => Attach(Admin = AdminServer.Bind(admin)));
        }

        if (problems.HasErrors)
        {
            return false;
        }

        _web = WebServer.ForSites(config, Listeners, Logs, () => Routes, Engine.YieldDescriptors);
        _sites = new(_web.Services, Logs, _certificates);
        var routes = _sites.Build(config, Listeners, problems);
        var errorLog = _sites.ErrorLogOf(config.Main, problems);
        WritePidFile(config.Main.Settings, problems);

        // 2. The caches, as the user that will write to them.
        if (account is not null)
        {
            ForEachCache(routes, problems, site => account.CreateFolder(site.Settings.Cache.CacheRoot!));
            Attempt(config.Main.Settings.PlaceOf("User") ?? config.Main.Place, problems, () => _files.SwitchTo(account, config));
        }

        if (!Activate(routes, errorLog, problems))
        {
            return false;
        }

        await (_fleet?.StartedAsync() ?? Task.CompletedTask);

        // 3. Whatever runs beside the sites starts here, before the first request, and is passed to Attach.
        await (Admin?.StartAsync(this) ?? Task.CompletedTask);
        await _web.Services.GetRequiredService<IServer>().StartAsync(new FollowedApplication(Wrap(_application!)), CancellationToken.None);
        return true;
    }

    /// <summary>Has a service or an extra listener (<see cref="WebServer.Beside"/>) end after the sites have drained and before the caches close.</summary>
    public void Attach(IAsyncDisposable service) => _attached.Push(service);

    /// <summary>Reopens the logs and reads the configuration again. If it has an error, the old one goes on.</summary>
    public void Reload()
    {
        Logs.Reopen();
        var problems = new Problems();
        var config = Check(ServerConfig.Load(_source, problems), _certificates, problems);
        if (!problems.HasErrors)
        {
            CompareFixedParts(config, problems);
        }

        var done = !problems.HasErrors && Activate(_sites!.Build(config, Listeners, problems), _sites.ErrorLogOf(config.Main, problems), problems);
        foreach (var problem in problems.All.Where(problem => problem.Severity > Severity.Notice))
        {
            Logs.Main.Write(problem.Severity == Severity.Error ? LogLevel.Error : LogLevel.Warning, $"{problem.Place}: {problem.Message}");
        }

        Logs.Main.Write(done ? LogLevel.Information : LogLevel.Error, done ? $"Reloaded {_source.Name}." : $"Did not reload {_source.Name}; the old configuration goes on.");
    }

    /// <summary>Takes no new connections and waits for the requests under way, until the time allowed is up or <paramref name="hurry"/> fires.</summary>
    public async Task DrainAsync(CancellationToken hurry)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(hurry);
        if (Routes.Config.Main.Settings.ShutdownSeconds is > 0 and var seconds)
        {
            deadline.CancelAfter(TimeSpan.FromSeconds(seconds));
        }

        await _web!.Services.GetRequiredService<IServer>().StopAsync(deadline.Token);
    }

    public async ValueTask DisposeAsync()
    {
        while (_attached.TryPop(out var service))
        {
            await service.DisposeAsync();
        }

        await (_fleet?.DisposeAsync() ?? default);
        await Engine.DisposeAsync();
        await (_web?.DisposeAsync() ?? default);
        Array.ForEach(Listeners, listener => listener.Socket.Dispose());
        _sites?.Dispose();
        if (_pidFile is not null)
        {
            // After a change of user it may not be ours to remove.
            Attempt(default, new(), () => File.Delete(_pidFile));
        }

        Logs.Dispose();
        _files.Dispose();
    }

    private static ServerConfig Check(ServerConfig config, Certificates certificates, Problems problems)
    {
        TrustedProxy.Check(config, problems);
        Account.Find(config.Main.Settings, problems);
        certificates.LoadCluster(config.Main.Settings, problems);
        foreach (var site in config.Sites)
        {
            certificates.OfSite(site.Settings, problems);
            certificates.OfOrigins(site.Settings, problems);
        }

        return config;
    }

    private static Listener[] Bind(ListenAddress[] addresses, Problems problems)
    {
        List<Listener> bound = [];
        foreach (var address in addresses)
        {
            problems.Try(address.Place, () => bound.Add(Listener.Bind(address)));
        }

        return [.. bound];
    }

    /// <summary>Takes a step that touches the disk, unless an earlier one has failed.</summary>
    private static void Attempt(Place place, Problems problems, Action step)
    {
        try
        {
            if (!problems.HasErrors)
            {
                step();
            }
        }
        catch (Exception fault) when (fault is IOException or UnauthorizedAccessException or Win32Exception)
        {
            problems.Error(place, $"{fault.Message.TrimEnd('.')}.");
        }
    }

    private static void ForEachCache(Routes routes, Problems problems, Action<Site> step)
    {
        foreach (var site in routes.Sites.Where(site => site.Config.CacheEnabledAt is not null))
        {
            Attempt(site.Settings.PlaceOf("CacheRoot")!.Value, problems, () => step(site));
        }
    }

    private void WritePidFile(Settings settings, Problems problems)
    {
        if (settings.PidFile is { } path)
        {
            Attempt(settings.PlaceOf("PidFile")!.Value, problems, () =>
            {
                File.WriteAllText(path, string.Create(CultureInfo.InvariantCulture, $"{Environment.ProcessId}\n"));
                _pidFile = path;
            });
        }
    }

    private bool Activate(Routes routes, ErrorLog errorLog, Problems problems)
    {
        // A reload that fails must not have applied its limits, and evicted, on the way.
        List<Cache> used = [];
        var before = Engine.Caches;
        ForEachCache(routes, problems, site => Engine.CheckRoot(site.Settings.Cache));
        ForEachCache(routes, problems, site =>
        {
            used.Add(Engine.Open(site.Settings.Cache));
            site.UseCache(used[^1]);
        });
        if (problems.HasErrors)
        {
            Engine.KeepOnly(before);
            return false;
        }

        Logs.Main.File = errorLog.File;
        Logs.Main.Level = errorLog.Level;
        var cluster = routes.Config.Main.Settings.Cluster;
        (_fleet ??= cluster is null ? null : new(Engine, Logs))?.Use(cluster);
        (_application ??= new(Engine, routes)).Routes = routes;
        Engine.KeepOnly(used);
        Logs.KeepOnly(routes.Config);
        return true;
    }

    /// <summary>Sockets, the user and Kestrel's limits are set once, at start.</summary>
    private void CompareFixedParts(ServerConfig config, Problems problems)
    {
        static object Shape(ListenAddress address) => address with { Place = default };

        var before = Routes.Config.Main.Settings;
        var after = config.Main.Settings;
        if (!config.Listeners.Select(Shape).SequenceEqual(Listeners.Select(listener => Shape(listener.Address))))
        {
            problems.Error(config.Listeners[0].Place, "a change to Listen, or to which addresses speak TLS, needs a restart.");
        }

        if ($"{before.AdminListen}" != $"{after.AdminListen}")
        {
            problems.Error(after.PlaceOf("CacheAdminListen") ?? config.Main.Place, "a change to CacheAdminListen needs a restart.");
        }

        if ((before.User, before.Group, before.PidFile) != (after.User, after.Group, after.PidFile) || RequestLimits.Of(Routes.Config) != RequestLimits.Of(config))
        {
            problems.Warning(config.Main.Place, "changes to User, Group, PidFile and the limits on clients take effect at the next start.");
        }
    }
}
