namespace Larder.Upkeep.Cleaning;

/// <summary>What htcacheclean's flags say about one run.</summary>
internal sealed record CleanSettings(string Root)
{
    /// <summary>The limit on the lengths of entries' files, or 0.</summary>
    public long MaxSize { get; init; }

    /// <summary>The limit on all names under the root, or 0.</summary>
    public long MaxInodes { get; init; }

    /// <summary>What each file's length is rounded up to a multiple of, or 0.</summary>
    public long Round { get; init; }

    public bool RemovesFolders { get; init; }

    /// <summary>Whether no server is running, so that debris need not have aged.</summary>
    public bool IsThorough { get; init; }

    public bool IsDryRun { get; init; }

    /// <summary>Whether it works on one thread, with pauses.</summary>
    public bool IsNice { get; init; }

    public long Rounded(long length) => Round > 1 && length % Round is not 0 and var over ? length + Math.Min(Round - over, 1L << 40) : length;
}

/// <summary>The size, inodes and entries of a cache, as htcacheclean counts them.</summary>
internal readonly record struct CleanTotals(long Size, long Inodes, long Entries);

/// <summary>What a run did.</summary>
/// <param name="Before">The cache once its debris was gone.</param>
/// <param name="After">The cache at the end.</param>
/// <param name="DebrisBytes">The length of the debris.</param>
/// <param name="Future">Entries evicted for being dated in the future.</param>
/// <param name="Expired">Entries evicted for having expired.</param>
/// <param name="Fresh">Entries evicted for being the oldest.</param>
/// <param name="LooksCopied">Whether most bodies are other files than their headers name, and were kept for <c>larder adopt</c>.</param>
internal sealed record CleanResult(CleanTotals Before, CleanTotals After, long DebrisBytes, long Future, long Expired, long Fresh, bool LooksCopied);
