using Larder.Rules;
using Microsoft.AspNetCore.Http;

namespace Larder.Storage.Memory;

/// <summary>The variants of one URL that the memory tier holds.</summary>
internal sealed class KeptUrl
{
    public KeptUrl(string key, UInt128 name)
    {
        Key = key;
        Name = name;
        Place = new(this);
    }

    public string Key { get; }

    public UInt128 Name { get; }

    public LinkedListNode<KeptUrl> Place { get; }

    public Kept[] Variants { get; set; } = [];

    /// <summary>Its numbers in <see cref="FileWatches"/>.</summary>
    public int[] Watches { get; set; } = [];

    public bool IsUsed { get; set; }

    /// <summary>The variant that was kept for these very values, or else one that differs only in a coding that suits the request.</summary>
    public Kept? Choose(IHeaderDictionary request)
    {
        var variants = Variants;
        foreach (var kept in variants)
        {
            if (Vary.MatchesExactly(kept.Entry.VaryNames, kept.Selected, request))
            {
                return kept;
            }
        }

        var accepted = AcceptedCodings.Of(request.AcceptEncoding);
        for (var i = variants.Length - 1; i >= 0; i--)
        {
            var kept = variants[i];
            if (kept.Copy.Suits(accepted) && Vary.MatchesExactly(kept.Entry.VaryNames, kept.Selected, request, except: AcceptedCodings.Field))
            {
                return kept;
            }
        }

        return null;
    }

    /// <summary>The oldest that has not been used. If all have been, they all have to show it anew.</summary>
    public Kept LeastUsed()
    {
        if (Array.Find(Variants, kept => !kept.IsUsed) is { } idle)
        {
            return idle;
        }

        Array.ForEach(Variants, kept => kept.IsUsed = false);
        return Variants[0];
    }
}
