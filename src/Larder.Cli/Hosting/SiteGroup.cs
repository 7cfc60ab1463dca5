using System.IO.Enumeration;
using Larder.Cli.Configuration;

namespace Larder.Cli.Hosting;

/// <summary>The sites that share an address, told apart by name.</summary>
internal sealed class SiteGroup(Site[] sites)
{
    private readonly (string Pattern, Site Site)[] _names =
        [.. sites.SelectMany(site => site.Settings.ServerAliases.Prepend(site.Config.Identity.Name).Select(name => (name, site)))];

    /// <summary>The first site whose name or alias matches a Host header or a TLS server name; failing that, the first site.</summary>
    public Site Find(string host) => (sites.Length > 1 ? Named(host) : null) ?? sites[0];

    public Site? Named(string host)
    {
        var name = HostNames.Split(host).Host.AsSpan().Trim("[]").TrimEnd('.');
        foreach (var (pattern, site) in _names)
        {
            if (FileSystemName.MatchesSimpleExpression(pattern, name))
            {
                return site;
            }
        }

        return null;
    }
}
