using Microsoft.Net.Http.Headers;

namespace Larder.Cli.Configuration;

/// <summary>The arguments of the directives for serving files.</summary>
internal static class FileValues
{
    private static readonly string[] OverrideClasses = ["All", "None", "AuthConfig", "FileInfo", "Indexes", "Limit", "Options"];

    public static string[] IndexNames(Statement line) =>
        line.Says("disabled") ? []
        : Array.Find(line.Many("file names, or \"disabled\""), name => name is "" or "." or ".." || name.AsSpan().ContainsAny('/', '\\')) is { } path
            ? throw line.Fault($"takes names of files in the folder itself, not \"{path}\".")
            : line.Arguments;

    /// <summary>Whether .htaccess files are read.</summary>
    public static bool AllowOverride(Statement line) =>
        Array.Find(line.Many("None, All or classes of directives"), word => !OverrideClasses.Contains(word.Split('=')[0], StringComparer.OrdinalIgnoreCase)) is { } other
            ? throw line.Fault($"takes {string.Join(", ", OverrideClasses)}, not \"{other}\".")
            : !line.Arguments[^1].Equals("None", StringComparison.OrdinalIgnoreCase);

    /// <summary>A media type for each extension, which is given with its dot.</summary>
    public static KeyValuePair<string, string>[] Types(Statement line)
    {
        var words = line.Expect(2, int.MaxValue, "a media type and extensions, as in \"AddType text/markdown .md\"");
        if (words[0].Contains("/x-httpd-", StringComparison.OrdinalIgnoreCase))
        {
            throw line.Fault($"{words[0]} runs programs, which Larder does not do, and ignoring it could serve their source. Keep that server as the origin.");
        }

        return MediaTypeHeaderValue.TryParse(words[0], out _)
            ? [.. words.Skip(1).Select(extension => KeyValuePair.Create("." + extension.TrimStart('.'), words[0]))]
            : throw line.Fault($"takes a media type first, such as text/markdown, not \"{words[0]}\".");
    }

    public static string? Charset(Statement line) => line.One("On, Off or a character set") switch
    {
        _ when line.Says("Off") => null,
        _ when line.Says("On") => "iso-8859-1",
        var name when name.Length > 0 && name.All(c => char.IsAsciiLetterOrDigit(c) || c is '-' or '_') => name,
        var name => throw line.Fault($"takes On, Off or a character set, such as utf-8, not \"{name}\"."),
    };
}
