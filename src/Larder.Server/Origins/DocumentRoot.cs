using System.Text;
using System.Text.Unicode;
using Larder.Fetching;
using Larder.Rules;
using Larder.Server.Configuration;
using Larder.Server.Filters;
using Larder.Server.Sites;
using Larder.Server.Sites.Routing;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Logging;
using Microsoft.Net.Http.Headers;

namespace Larder.Server.Origins;

/// <summary>Decides which file under a DocumentRoot answers a request, if any may.</summary>
internal sealed partial class DocumentRoot(string root, FolderRules rules, FolderThreads threads, ILogger log)
{
    private const int MaxLinks = 40;

    public string Name => root;

    /// <summary>Its own, so that a folder that stalls holds up neither the cache's disk, nor the thread pool, nor another folder.</summary>
    public FolderThreads Threads => threads;

    /// <summary>It reads the disk, so it is called on one of <see cref="Threads"/>.</summary>
    /// <param name="copy">A copy of the request, which belongs to no client.</param>
    /// <param name="scope">The request's scope.</param>
    /// <param name="url">Its URL, from this folder on.</param>
    /// <param name="routed">What the site's rules have made of it, if there are any.</param>
    /// <param name="cancellation">Ends a wait for the body.</param>
    public OriginResponse Answer(HttpContext copy, Scope scope, RequestUrl url, Destination? routed, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var search = new Search { Options = scope.Settings.Cache, Routed = routed };
        var status = TryFind(copy, scope, url, search);
        if (search.File is not { } file)
        {
            var plain = new PlainResponse(status, copy.Request.Method) { Options = () => search.Options, Folder = search.Folder };
            plain.Fields[HeaderNames.Allow] = search.Allow;
            plain.Fields[HeaderNames.Location] = search.Location;
            return plain;
        }

        var answer = file.Answer(copy.Request.Headers, HttpMethods.IsHead(copy.Request.Method), TimeProvider.System.Now());
        return new FileResponse(answer.Status, answer.Fields, file.Handle, answer.Bytes, threads.ForOpenFiles, cancellation)
        {
            Options = search.Options,
            Folder = search.Folder,
            Report = fault => Report(url, fault),
        };
    }

    private static bool IsHidden(string relativePath) =>
        relativePath.Split('/', Path.DirectorySeparatorChar).Any(name => name.StartsWith(".ht", StringComparison.OrdinalIgnoreCase));

    /// <summary>A site's file rarely says that PHP is on; the server's did. Its source, with its passwords, must not be sent instead.</summary>
    private static bool IsScript(string file, Settings settings) =>
        FileValues.IsScript(Path.GetExtension(file)) && !settings.ContentTypes.ContainsKey(Path.GetExtension(file));

    private static string? IndexOf(string folder, Settings settings) =>
        settings.DirectoryIndex.Select(name => Path.Join(folder, name)).FirstOrDefault(file => File.Exists(file) && !SymbolicLinks.IsBarred(file, settings.IndexLinks));

    /// <summary>The path that a path leads to once every symbolic link in it is followed.</summary>
    private static string Follow(string path, ref int links)
    {
        if (Path.GetDirectoryName(path) is not { } parent)
        {
            return path;
        }

        var folder = Follow(parent, ref links);
        var here = Path.Join(folder, Path.GetFileName(path));
        return new FileInfo(here).LinkTarget is not { } target ? here
            : ++links > MaxLinks ? throw new FileNotFoundException()
            : Follow(Path.TrimEndingDirectorySeparator(Path.GetFullPath(target, folder)), ref links);
    }

    private void Report(RequestUrl url, IOException fault) => Unreadable(log, root + RequestUrl.Encode(url.Path), fault.Message);

    [LoggerMessage(LogLevel.Error, "Cannot read {File}: {Why}")]
    private static partial void Unreadable(ILogger logger, string file, string why);

    private int TryFind(HttpContext context, Scope scope, RequestUrl url, Search search)
    {
        try
        {
            return Find(context, scope, url, search);
        }
        catch (Exception fault) when (fault is FileNotFoundException or DirectoryNotFoundException or PathTooLongException)
        {
            return StatusCodes.Status404NotFound;
        }
        catch (UnauthorizedAccessException)
        {
            return StatusCodes.Status403Forbidden;
        }
        catch (IOException fault)
        {
            Report(url, fault);
            return StatusCodes.Status500InternalServerError;
        }
    }

    /// <summary>Opens the file and returns 200, or returns the status to answer with.</summary>
    private int Find(HttpContext context, Scope scope, RequestUrl url, Search search)
    {
        var bytes = Encoding.Latin1.GetBytes(url.Path.ToArray());
        var relative = Encoding.UTF8.GetString(bytes).Trim('/');

        if (url.HasEncodedSlash || !Utf8.IsValid(bytes) || FileNames.IsAlias(root, relative))
        {
            return StatusCodes.Status404NotFound;
        }

        var path = Path.Join(root, relative.Replace('/', Path.DirectorySeparatorChar));
        var isFolder = Directory.Exists(path);
        if (rules.SettingsOf(isFolder ? path : Path.GetDirectoryName(path)!, url.Path.EndsWith('/') ? "" : Path.GetFileName(path), scope) is not { } settings)
        {
            return StatusCodes.Status500InternalServerError;
        }

        // Rules have set the variables already, and by the request's own URL.
        var variables = search.Routed?.Variables?.Copy() ?? new();
        variables.Apply(search.Routed is null ? settings.Variables : [], context, url.Path);
        search.Options = variables.NoCache ? null : settings.Cache;
        search.Folder = new(settings, variables, Path.GetFileName(path));
        search.Visitor = new(context.Request.Method, context.Connection.RemoteIpAddress, context.Connection.LocalIpAddress, variables.All);
        var isBarred = !isFolder && SymbolicLinks.IsBarred(path, settings.Links);
        if (IsHidden(relative) || isBarred || !search.Passes(settings))
        {
            return StatusCodes.Status403Forbidden;
        }

        if (settings.HasHandler)
        {
            return StatusCodes.Status404NotFound;
        }

        if (!HttpMethods.IsGet(context.Request.Method) && !HttpMethods.IsHead(context.Request.Method))
        {
            search.Allow = "GET, HEAD, OPTIONS";
            return HttpMethods.IsOptions(context.Request.Method) ? StatusCodes.Status200OK : StatusCodes.Status405MethodNotAllowed;
        }

        if (isFolder && !url.Path.EndsWith('/'))
        {
            search.Location = string.Concat(RequestUrl.Encode(url.Path), "/", url.Query is "?" ? default : url.Query);
            return StatusCodes.Status301MovedPermanently;
        }

        var file = isFolder ? IndexOf(path, settings) : path;
        if (file is null)
        {
            return StatusCodes.Status403Forbidden;
        }

        if (!isFolder && (url.Path.EndsWith('/') || !File.Exists(file)))
        {
            return StatusCodes.Status404NotFound;
        }

        if (isFolder && settings.FileSections is not [] && rules.SettingsOf(path, Path.GetFileName(file), scope) is { } ofIndex)
        {
            settings = ofIndex;
            variables.Apply(settings.Variables, context, url.Path);
            search.Options = variables.NoCache ? null : settings.Cache;
        }

        search.Folder = new(settings, variables, Path.GetFileName(file));
        return Open(file, scope, settings, search);
    }

    private int Open(string file, Scope scope, Settings settings, Search search)
    {
        var links = 0;
        var real = Follow(file, ref links);
        var inside = Path.GetRelativePath(Follow(root, ref links), real);
        var isOutside = inside.Split(Path.DirectorySeparatorChar)[0] == ".." || Path.IsPathRooted(inside);
        var isNotForSending = isOutside || IsHidden(inside) || IsScript(real, settings) || Handlers.Take(file, settings);
        if (isNotForSending || !search.Passes(settings))
        {
            return StatusCodes.Status403Forbidden;
        }

        // A link must not be a way round the .htaccess of the folder that it points into.
        if (Path.Join(root, inside) is var direct && direct != file)
        {
            var there = rules.SettingsOf(Path.GetDirectoryName(direct)!, Path.GetFileName(direct), scope);
            if (there is null || !search.Passes(there))
            {
                return there is null ? StatusCodes.Status500InternalServerError : StatusCodes.Status403Forbidden;
            }
        }

        search.File = new(real, search.Routed?.ContentType ?? StaticFile.TypeOf(file, settings));
        return StatusCodes.Status200OK;
    }

    /// <summary>What has been learned on the way to a status.</summary>
    private sealed class Search
    {
        /// <summary>Those of the folder, or null if that says no-cache.</summary>
        public LarderOptions? Options { get; set; }

        public FolderFacts? Folder { get; set; }

        public string? Allow { get; set; }

        public string? Location { get; set; }

        public StaticFile? File { get; set; }

        public Destination? Routed { get; init; }

        public Visitor Visitor { get; set; }

        /// <summary>
        /// Checks a guard that the request was not admitted under: one behind a link, or in an .htaccess that has only just changed.
        /// Hits would not pass it, so nothing is stored.
        /// </summary>
        public bool Passes(Settings settings)
        {
            if (settings.Access.IsOpen || settings.Access.Guards() == Routed?.Scope.Settings.Access.Guards())
            {
                return true;
            }

            Options = null;
            return settings.Access.Admits(Visitor);
        }
    }
}
