namespace Larder.Cli.Configuration;

/// <summary>Answers <c>&lt;IfModule&gt;</c>: which of Apache's modules count as loaded.</summary>
internal sealed class Modules
{
    private static readonly HashSet<string> BuiltIn =
    [
        "core", "http", "http_core", "so", "unixd", "version", "log_config", "logio", "authz_core", "dir", "mime", "env", "setenvif",
        "cache", "cache_disk", "proxy", "proxy_http", "proxy_wstunnel",
    ];

    // A site's file on its own loads nothing, yet its server did. Skipping a block that guards the site could expose
    // it, so those modules count as loaded, and their directives are reported.
    private static readonly HashSet<string> AssumedBySiteFiles =
    [
        "ssl", "http2", "rewrite", "alias", "headers", "access_compat", "auth_basic", "auth_digest", "auth_form", "authn_core", "authn_file",
        "authz_host", "authz_user", "authz_groupfile", "authnz_ldap", "auth_openidc", "security2",
    ];

    private readonly HashSet<string> _loaded = [];

    public void Load(string identifier) => _loaded.Add(ShortName(identifier));

    public bool Has(string name)
    {
        var module = ShortName(name);
        return module != name && (BuiltIn.Contains(module) || (_loaded.Count == 0 ? AssumedBySiteFiles : _loaded).Contains(module));
    }

    private static string ShortName(string name) => name switch
    {
        "event.c" or "worker.c" or "prefork.c" => "mpm_" + name[..^2],
        "core.c" or "http_core.c" => name[..^2],
        _ when name.EndsWith("_module", StringComparison.Ordinal) => name[..^"_module".Length],
        _ when name.StartsWith("mod_", StringComparison.Ordinal) && name.EndsWith(".c", StringComparison.Ordinal) => name[4..^2],
        _ => name,
    };
}
