namespace Larder.Storage.Memory;

/// <summary>How many files a memory tier may keep open, given the process's limit.</summary>
internal static class DescriptorShare
{
    private const long Most = 16384;

    /// <summary>Under this limit, a burst of requests to the origin could need what a generous share has taken.</summary>
    private const long Ample = 8192;

    public static long Modest(long limit) => Math.Min(Most, limit / 8);

    /// <summary>For a host that says when its clients need the descriptors.</summary>
    public static long Generous(long limit, int caches) => limit < Ample ? Modest(limit) : Math.Clamp(limit / 2 / caches, Modest(limit), Most);
}
