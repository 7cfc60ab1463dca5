namespace Larder.Serving;

/// <summary>What a purge did.</summary>
/// <param name="Count">How many entries it covered on this machine.</param>
/// <param name="HasSpread">In a fleet, whether the other nodes have been told; otherwise null.</param>
internal readonly record struct PurgeResult(int Count, bool? HasSpread = null);
