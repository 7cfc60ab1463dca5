using Larder.Admin;
using Larder.Rules;

namespace Larder.Cli.Hosting;

/// <summary>Finds the keys that a configuration's sites give to a URL as their visitors know it.</summary>
internal static class SiteKeys
{
    public static IEnumerable<string> Of(VisitedUrl url, Routes routes) => SitesOf(url, routes).Where(site => site.Cache is not null)
        .SelectMany(site => AsSeenBy(site, url).KeysUnder(site.Settings.Cache, site.Identity, site.Settings.Tls))

        // An entry may be older than the rules in force.
        .Concat(url.KeysUnder(new(), ServerIdentity.Anonymous, url.IsHttps));

    /// <summary>
    /// The sites that go by the URL's name, and those that its port leads to. Behind a load balancer neither need exist, and then
    /// any address's default site may have answered. Where in doubt, a purge takes too much and not too little.
    /// </summary>
    private static Site[] SitesOf(VisitedUrl url, Routes routes)
    {
        var named = routes.Groups.Select(each => each.Group.Named(url.Host)).OfType<Site>().Union(routes.Sites.Where(site => IsKeyBase(site, url))).ToArray();
        var direct = routes.Groups.Where(each => each.Port == url.Port).Select(each => each.Group.Find(url.Host));
        return named.Union(direct).ToArray() is [_, ..] sites ? sites : [.. routes.Groups.Select(each => each.Group.Find(url.Host))];
    }

    private static bool IsKeyBase(Site site, VisitedUrl url) =>
        site.Settings.Cache.KeyBase is { } start && VisitedUrl.Parse(start, isPrefix: true)?.Host == url.Host;

    private static VisitedUrl AsSeenBy(Site site, VisitedUrl url) => site.Settings.QuickHandler ? url : url with
    {
        Targets = [.. url.Targets.Select(target => RequestUrl.TryParse(target, site.Settings.MergeSlashes, out var parsed) ? parsed.DecodedTarget : null).OfType<string>()],
    };
}
