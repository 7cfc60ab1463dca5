namespace Larder.Rules;

/// <summary>What a site's configuration contributes to its keys.</summary>
/// <param name="Name">ServerName's host: the key's host when there is no Host header, and the name in <c>X-Cache</c>.</param>
/// <param name="Scheme">The scheme written in ServerName, which overrides the connection's.</param>
/// <param name="Port">The port to use when the Host header has none.</param>
/// <param name="UseCanonicalName">Whether the Host header is ignored.</param>
internal sealed record ServerIdentity(string Name, string? Scheme = null, int? Port = null, bool UseCanonicalName = false)
{
    public static ServerIdentity Anonymous { get; } = new("localhost");
}
