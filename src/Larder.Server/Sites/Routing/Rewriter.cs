using System.Diagnostics;
using System.Text;
using System.Text.RegularExpressions;
using Larder.Server.Configuration;
using Microsoft.AspNetCore.Http;

namespace Larder.Server.Sites.Routing;

/// <summary>One run through a list of rewrite rules, and what it has come to.</summary>
/// <param name="input">The request.</param>
/// <param name="site">Its site.</param>
/// <param name="uri">The decoded path of its URL, which no rule changes.</param>
internal sealed class Rewriter(RuleInput input, Site site, string uri)
{
    private const int MaxRounds = 1000;
    private const int UntimedRounds = 32;
    private const int MaxLength = 32 * 1024;
    private const int MaxVariableLength = 128 * 1024;
    private static readonly TimeSpan MaxLooping = TimeSpan.FromMilliseconds(250);

    private Capture _ruleMatch;
    private Capture _conditionMatch;

    /// <summary>What the rules change: at first the URL's path or, in a folder, the file's.</summary>
    public required string Name { get; set; }

    /// <summary>Without its question mark.</summary>
    public required string Query { get; set; }

    public string PathInfo { get; set; } = "";

    /// <summary>For a folder's rules, what is taken off <see cref="Name"/> to match it, and put before a relative substitution.</summary>
    public string? Folder { get; init; }

    /// <summary>The URL's path that an Alias has replaced.</summary>
    public string AliasPrefix { get; init; } = "";

    /// <summary>Whether it is the look at a folder's index.</summary>
    public bool IsSubrequest { get; init; }

    /// <summary>The last rule that has substituted.</summary>
    public RewriteRule? Changer { get; private set; }

    public int RedirectStatus { get; private set; } = StatusCodes.Status302Found;

    /// <summary>Not 0 if the request ends with this status.</summary>
    public int Refusal { get; private set; }

    /// <summary>What to tell the operator about a refusal that no rule asked for.</summary>
    public (Place Place, string Text)? Fault { get; private set; }

    /// <summary>The flags of the rule that ended the run.</summary>
    public RewriteOptions Ending { get; private set; }

    public string? ContentType { get; private set; }

    public void Run(RewriteRule[] rules)
    {
        var rounds = 0;
        long looping = 0;
        for (var i = 0; i < rules.Length && Refusal == 0; i++)
        {
            var rule = rules[i];
            if (!Apply(rule))
            {
                while (i < rules.Length && rules[i].Has(RewriteOptions.Chain))
                {
                    i++;
                }
            }
            else if (rule.Has(RewriteOptions.Last | RewriteOptions.End | RewriteOptions.Proxy | RewriteOptions.PassThrough))
            {
                Ending = rule.Options;
                return;
            }
            else if (!rule.Has(RewriteOptions.Next))
            {
                i += rule.Skip;
            }
            else
            {
                looping = ++rounds == UntimedRounds ? Stopwatch.GetTimestamp() : looping;
                if (rounds == MaxRounds || (rounds > UntimedRounds && Stopwatch.GetElapsedTime(looping) > MaxLooping))
                {
                    Fail(rule, StatusCodes.Status500InternalServerError, "its N flag keeps starting the rules again");
                }

                i = -1;
            }
        }
    }

    private bool Apply(RewriteRule rule)
    {
        var skipsSubrequest = IsSubrequest && (rule.Redirects || rule.Has(RewriteOptions.NoSubrequest));
        var turnsStrangerAway = input.IsStranger && rule.Status != 0;
        if (skipsSubrequest || turnsStrangerAway)
        {
            return false;
        }

        var subject = Name + PathInfo;
        subject = Folder is not null && subject.StartsWith(Folder, StringComparison.Ordinal) ? subject[Folder.Length..] : subject;
        _ruleMatch = rule.IsNegated ? default : new(rule.Pattern, subject);
        _conditionMatch = default;
        if (rule.Pattern.IsMatch(subject) == rule.IsNegated || !ConditionsHold(rule.Conditions))
        {
            return false;
        }

        var hasForeignMark = false;
        var result = rule.Substitution is null ? null : Expand(rule.Substitution, out hasForeignMark, rule);
        var leavesSite = result is not null && rule.Origin is null && UrlText.IsAbsolute(result) && LocalPart(result) is null;
        if (leavesSite && input.IsStranger)
        {
            return false;
        }

        // The stranger passes over these rules, so the way on from one may not be the stranger's.
        input.LooksOutsideKey |= leavesSite || rule.Status != 0;
        foreach (var assignment in rule.Assignments)
        {
            Assign(rule, Expand(assignment, out _));
        }

        if (hasForeignMark && !rule.Has(RewriteOptions.AllowQuestionMark))
        {
            Fail(rule, StatusCodes.Status403Forbidden, "the request would start its query with an encoded question mark");
        }
        else if (result is not null)
        {
            Substitute(rule, result);
        }
        else if (!rule.Redirects && Refusal == 0)
        {
            Refusal = rule.Status;
        }

        ContentType = rule.ContentType is null ? ContentType : Expand(rule.ContentType, out _).ToLowerInvariant();
        return true;
    }

    private void Substitute(RewriteRule rule, string result)
    {
        Changer = rule;
        PathInfo = rule.Has(RewriteOptions.DiscardPathInfo) ? "" : PathInfo;
        Name = TakeQuery(rule, result);
        if (Name.Length + Query.Length > MaxLength)
        {
            Fail(rule, StatusCodes.Status500InternalServerError, "its result is too long");
        }

        if (rule.Origin is not null)
        {
            return;
        }

        if (!Name.StartsWith('/') && !UrlText.IsAbsolute(Name))
        {
            Name = (Folder ?? "/") + Name;
        }

        if (rule.Redirects)
        {
            Name = UrlText.IsAbsolute(Name) ? Name : input.Self + (Name.StartsWith('/') ? "" : "/") + Name;
            RedirectStatus = rule.Status;
        }
        else if (UrlText.IsAbsolute(Name))
        {
            Name = LocalPart(Name) ?? Name;
            RedirectStatus = StatusCodes.Status302Found;
        }
    }

    private string TakeQuery(RewriteRule rule, string result)
    {
        Query = rule.Has(RewriteOptions.DiscardQuery) ? "" : Query;
        var mark = rule.Has(RewriteOptions.LastQuestionMark) ? result.LastIndexOf('?') : result.IndexOf('?', StringComparison.Ordinal);
        if (mark < 0)
        {
            return result;
        }

        var own = UrlText.Verbatim(result[(mark + 1)..]);
        var query = !rule.Has(RewriteOptions.AppendQuery) ? own : own.Length == 0 ? Query : $"{own}&{Query}";
        Query = query.EndsWith('&') ? query[..^1] : query;
        return result[..mark];
    }

    /// <summary>The rest of a URL that names this site by its scheme, name and port; otherwise null.</summary>
    private string? LocalPart(string url)
    {
        var start = input.Self.Scheme + "://";
        if (!url.StartsWith(start, StringComparison.OrdinalIgnoreCase))
        {
            return null;
        }

        var path = UrlText.PathStart(url);
        var named = new Origins.PublicUrl(input.Self.Scheme, url[start.Length..path]);
        var port = site.Config.Identity.Port ?? site.Config.Addresses.FirstOrDefault().Port;
        var isOwn = named.Port == port?.ToString(System.Globalization.CultureInfo.InvariantCulture) && site.Config.GoesBy(SiteConfig.NameIn(named.Host));
        return !isOwn ? null : path == url.Length ? "/" : url[path..];
    }

    private void Assign(RewriteRule rule, string assignment)
    {
        if (assignment.Length > MaxVariableLength)
        {
            Fail(rule, StatusCodes.Status500InternalServerError, "the value of its E flag is too long");
            return;
        }

        var parts = assignment.Split(':', 2);
        input.Variables.Set(parts[0].TrimStart('!'), assignment.StartsWith('!') ? null : parts.ElementAtOrDefault(1) ?? "");
    }

    private bool ConditionsHold(RewriteCondition[] conditions)
    {
        for (var i = 0; i < conditions.Length; i++)
        {
            if (Holds(conditions[i]))
            {
                while (i < conditions.Length && conditions[i].OrNext)
                {
                    i++;
                }
            }
            else if (!conditions[i].OrNext)
            {
                return false;
            }
        }

        return true;
    }

    private bool Holds(RewriteCondition condition)
    {
        var value = Expand(condition.Input, out _, varies: !condition.NoVary);
        var holds = condition.Pattern?.IsMatch(value) ?? (condition.TestsFile ? TestFile(condition.Test, value) : condition.Compare(value));
        if (holds && condition is { Pattern: { } pattern, IsNegated: false })
        {
            _conditionMatch = new(pattern, value);
        }

        return holds != condition.IsNegated;
    }

    private bool TestFile(string test, string path)
    {
        input.IsSteeredByDisk = true;
        var facts = input.Disk.FactsOf(path);
        return test switch { "-f" => facts.IsFile, "-d" => facts.IsFolder, "-s" => facts.HasBytes, "-x" => facts.IsExecutable, _ => facts.IsLink };
    }

    /// <param name="template">The text.</param>
    /// <param name="hasForeignMark">Whether the first question mark has come out of the request's path.</param>
    /// <param name="rule">The rule whose substitution it is.</param>
    /// <param name="varies">Whether the headers that it reads belong in Vary.</param>
    private string Expand(Template template, out bool hasForeignMark, RewriteRule? rule = null, bool varies = false)
    {
        bool? isForeign = null;
        var text = template.Pieces.Length > 1 ? new StringBuilder() : null;
        var value = "";
        foreach (var piece in template.Pieces)
        {
            value = piece.Kind switch
            {
                PieceKind.Text => piece.Text,
                PieceKind.RuleGroup => Escaped(_ruleMatch.Group(piece.Text)),
                PieceKind.ConditionGroup => Escaped(_conditionMatch.Group(piece.Text)),
                PieceKind.Header => input.Header(piece.Text, varies),
                PieceKind.Environment => input.Environment(piece.Text),
                _ => Variable(piece.Text),
            };
            isForeign ??= value.Contains('?', StringComparison.Ordinal) ? piece.Kind != PieceKind.Text : null;
            text?.Append(value);
        }

        hasForeignMark = isForeign == true;
        return text?.ToString() ?? value;

        string Escaped(string group) => rule?.Has(RewriteOptions.EscapeGroups) == true ? UrlText.ForGroup(group, rule) : group;
    }

    private string Variable(string name) => name switch
    {
        "REQUEST_URI" => uri,
        "REQUEST_FILENAME" or "SCRIPT_FILENAME" => Name,
        "PATH_INFO" => PathInfo,
        "QUERY_STRING" => Query,
        "CONTEXT_PREFIX" => AliasPrefix,
        "IS_SUBREQ" => IsSubrequest ? "true" : "false",
        _ => input.Variable(name),
    };

    private void Fail(RewriteRule rule, int status, string why)
    {
        Refusal = status;
        Fault = (rule.Place, why);
    }

    /// <summary>A match whose groups are found only if they are used, which costs more than matching.</summary>
    private struct Capture(Regex? pattern, string subject)
    {
        private Match? _match;

        public string Group(string digit) => pattern is null ? "" : (_match ??= pattern.Match(subject)).Groups[digit[0] - '0'].Value;
    }
}
