namespace Larder;

/// <summary>What a purge did.</summary>
public sealed class LarderPurgeResult
{
    /// <summary>How many entries it covered on this machine.</summary>
    public int Count { get; init; }

    /// <summary>
    /// Whether the other nodes of a fleet have yet to be told, and so may still serve the old content. They are told as soon
    /// as they can be. False where there is no fleet.
    /// </summary>
    public bool IsPending { get; init; }
}
