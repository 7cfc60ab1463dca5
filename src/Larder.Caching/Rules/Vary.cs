using System.Text;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Primitives;
using Microsoft.Net.Http.Headers;

namespace Larder.Rules;

/// <summary>Choosing among the variants of a URL (RFC 9111 §4.1).</summary>
internal static class Vary
{
    private const int MaxMembers = 32, MaxListLength = 512;

    /// <summary>By far the commonest, so its entries share one array.</summary>
    private static readonly string[] CodingAlone = [AcceptedCodings.Field];

    /// <summary>The names in Vary, lower-cased and sorted; null if no request can match, as with <c>*</c>.</summary>
    public static string[]? Names(StringValues lines)
    {
        if (lines.Count == 0)
        {
            return [];
        }

        if (lines is [{ } only] && Fields.SameName(only, HeaderNames.AcceptEncoding))
        {
            return CodingAlone;
        }

        var names = new List<string>();
        foreach (var member in FieldSyntax.Members(FieldSyntax.Join(lines)))
        {
            // A proxy adds the client's address to X-Forwarded-For, so the origin chose by a value that the cache has not seen.
            if (member is "*" || !FieldSyntax.IsToken(member) || member.Equals("X-Forwarded-For", StringComparison.OrdinalIgnoreCase))
            {
                return null;
            }

            names.Add(member.ToString().ToLowerInvariant());
        }

        // Repeated names stay: Apache keeps them, and they are part of the variant's file name.
        names.Sort(StringComparer.Ordinal);
        return [.. names];
    }

    /// <summary>Whether one Vary names nothing that another does not.</summary>
    public static bool IsSubset(StringValues lines, StringValues of) => Names(lines) is { } names && !names.Except(Names(of) ?? []).Any();

    /// <summary>Whether a request has a field that selects no variant, but that the origin may take for one that does, as <c>Accept_Language</c>.</summary>
    public static bool HasLookalike(string[] names, IHeaderDictionary request) => names.Select(FieldSyntax.NameMeantBy).Any(meant =>
        request.Keys.Any(sent => Fields.SameName(FieldSyntax.NameMeantBy(sent), meant) && !names.Contains(sent, StringComparer.OrdinalIgnoreCase)));

    /// <summary>Whether a response is in a coding that its request's Accept-Encoding chose.</summary>
    public static bool HasChosenCoding(Fields response) =>
        response.Contains(HeaderNames.ContentEncoding) && Names(response[HeaderNames.Vary])?.Contains(AcceptedCodings.Field) == true;

    /// <summary>The request's values for the named fields, exactly as sent.</summary>
    public static Fields Select(string[] names, IHeaderDictionary request)
    {
        var selected = new Fields(names.Length);
        foreach (var name in names)
        {
            selected[name] = FieldSyntax.Join(request[name]);
        }

        return selected;
    }

    /// <summary>The stored values of the named fields, and no others.</summary>
    public static Fields Select(string[] names, Fields stored)
    {
        var selected = new Fields(names.Length);
        Array.ForEach(names, name => selected[name] = stored[name]);
        return selected;
    }

    /// <summary>What Apache hashes to name a variant. It has no separators, so different requests can share one.</summary>
    public static string VariantKey(string[] names, Fields selected, string key)
    {
        var text = new StringBuilder();
        foreach (var name in names)
        {
            text.Append(name).Append(FieldSyntax.Join(selected[name]));
        }

        return text.Append(key).ToString();
    }

    /// <summary>Whether the request has the very values that were stored, but perhaps for one field. It allocates nothing.</summary>
    public static bool MatchesExactly(string[] names, Fields selected, IHeaderDictionary request, string? except = null)
    {
        foreach (var name in names)
        {
            if (name != except && !Spells(names == CodingAlone ? request.AcceptEncoding : request[name], FieldSyntax.Join(selected[name])))
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>Whether a variant that was stored for other values could suit the request, and so is worth looking for.</summary>
    public static bool HasOtherSpellings(string[] names, IHeaderDictionary request) =>
        names.Any(name => name == AcceptedCodings.Field || (FieldSyntax.Join(request[name]) is { } value && HasOtherSpellings(name, value)));

    /// <summary>A text that two values share only if they mean the same. A list longer than any browser's stays as it is.</summary>
    public static string Normalize(string name, string value)
    {
        if (IsOpaque(name))
        {
            return value;
        }

        var preferences = IsPreferenceList(name);
        var members = new List<string>();
        var length = 0;
        foreach (var member in FieldSyntax.Members(value))
        {
            length += member.Length;
            if (members.Count == MaxMembers || length > MaxListLength)
            {
                return value;
            }

            members.Add(preferences ? NormalizePreference(member.ToString()) : member.ToString());
        }

        // Weights carry the preference, not the order (RFC 9110 §12.4.2, §12.5.3, §12.5.4).
        if (preferences)
        {
            members.Sort(StringComparer.Ordinal);
        }

        // In a field of unknown syntax, an empty member may mean something.
        return preferences || members.Count == value.AsSpan().Count(',') + 1 ? string.Join(',', members) : value;
    }

    /// <summary>Whether the lines, once joined, would be the text.</summary>
    private static bool Spells(StringValues lines, string? text)
    {
        if (lines.Count <= 1 || text is null)
        {
            return lines.Count <= 1 && FieldSyntax.Join(lines) == text;
        }

        var rest = text.AsSpan();
        for (var i = 0; i < lines.Count; i++)
        {
            var separator = i == 0 ? "" : ", ";
            if (!rest.StartsWith(separator) || !rest[separator.Length..].StartsWith(lines[i]))
            {
                return false;
            }

            rest = rest[(separator.Length + lines[i].AsSpan().Length)..];
        }

        return rest.IsEmpty;
    }

    private static bool HasOtherSpellings(string name, string value) =>
        IsPreferenceList(name) || (!IsOpaque(name) && value.Contains(',', StringComparison.Ordinal));

    private static bool IsPreferenceList(string name) => name is "accept-encoding" or "accept-language" or "accept-charset";

    // These are not lists: a comma and the blanks around it are part of the value.
    private static bool IsOpaque(string name) => name is "cookie" or "authorization" or "user-agent" or "referer" or "origin";

    private static string NormalizePreference(string member)
    {
        var text = string.Join(';', member.Split(';').Select(part => part.Trim(' ', '\t'))).ToLowerInvariant();
        var weight = text.LastIndexOf(";q=", StringComparison.Ordinal);
        if (weight >= 0 && text.IndexOf('.', weight) >= 0)
        {
            text = text.TrimEnd('0').TrimEnd('.');
        }

        return text.EndsWith(";q=1", StringComparison.Ordinal) ? text[..^4] : text;
    }
}
