using System.Diagnostics.Metrics;
using Larder.Rules;
using Microsoft.Extensions.Logging;

namespace Larder.Telemetry;

/// <summary>How many requests ended one way for one reason.</summary>
internal readonly record struct RequestCount(Outcome Outcome, Reason Why, long Count);

/// <summary>The counts of <see cref="Traffic"/> at one moment. Bytes are those of bodies.</summary>
internal sealed record TrafficTotals(RequestCount[] Requests, long SentFromCache, long SentFromOrigin, long Received, long OriginResponses, TimeSpan OriginWait)
{
    public long Of(Outcome outcome) => Requests.Where(each => each.Outcome == outcome).Sum(each => each.Count);

    /// <summary>The requests that were answered with a stored body.</summary>
    public long FromCache => Requests.Where(each => Traffic.IsFromCache(each.Outcome)).Sum(each => each.Count);
}

/// <summary>Counts what an engine's requests and fetches come to. A hit costs two additions, with no lock and no allocation.</summary>
internal sealed class Traffic(Histogram<double> originLatency, ILogger logger)
{
    private const int SentFromCache = 0, SentFromOrigin = 1, Received = 2, OriginResponses = 3, OriginWait = 4, FirstRequest = 5;

    private static readonly Outcome[] Outcomes = Enum.GetValues<Outcome>();
    private static readonly Reason[] Reasons = Enum.GetValues<Reason>();

    private readonly Counters _counters = new(FirstRequest + (Outcomes.Length * Reasons.Length));
    private readonly MissExamples[] _examples = [.. Reasons.Select(_ => new MissExamples())];

    public OriginHealth Origins { get; } = new();

    public RedirectLoops Loops { get; } = new(logger);

    public VaryFaults Variants { get; } = new();

    public static bool IsFromCache(Outcome outcome) => outcome is Outcome.Hit or Outcome.Stale or Outcome.Revalidated;

    /// <summary>Whether the client had to wait for an origin request of its own.</summary>
    public static bool WaitedForOrigin(Outcome outcome) => outcome is not (Outcome.Hit or Outcome.Stale);

    /// <summary>Counts a request that was answered with a fresh entry.</summary>
    public void CountHit(long bytes)
    {
        var mine = _counters.Mine;
        mine[SlotOf(Outcome.Hit, Reason.Fresh)]++;
        mine[SentFromCache] += bytes;
    }

    /// <summary>Counts a request when it has ended.</summary>
    /// <param name="pending">How it ends.</param>
    /// <param name="key">Its key, which may be kept as an example.</param>
    /// <param name="hasCookies">Whether it carried cookies.</param>
    /// <param name="bypassed">Why the cache stands aside, if it does.</param>
    public ValueTask<CacheResult> CountAsync(ValueTask<CacheResult> pending, string key, bool hasCookies, Reason? bypassed = null) =>
        pending.IsCompletedSuccessfully ? new(Count(pending.Result, key, hasCookies)) : CountLaterAsync(pending, key, hasCookies, bypassed);

    /// <summary>Counts a response's head, which came this many microseconds after the origin was asked.</summary>
    public void CountOriginHead(long wait)
    {
        var mine = _counters.Mine;
        wait = Math.Max(0, wait);
        mine[OriginResponses]++;
        mine[OriginWait] += wait;
        originLatency.Record((double)wait / HttpDate.Second);
    }

    public void CountOriginBytes(int count) => _counters.Mine[Received] += count;

    public MissExample[] ExamplesOf(Reason reason) => _examples[(int)reason].Commonest();

    public long WithCookies(Reason reason) => _examples[(int)reason].WithCookies;

    public TrafficTotals Read()
    {
        var sums = _counters.Sum();
        var requests = Outcomes.SelectMany(outcome => Reasons.Select(reason => new RequestCount(outcome, reason, sums[SlotOf(outcome, reason)])));
        return new([.. requests.Where(each => each.Count > 0)], sums[SentFromCache], sums[SentFromOrigin], sums[Received], sums[OriginResponses], TimeSpan.FromMicroseconds(sums[OriginWait]));
    }

    private static int SlotOf(Outcome outcome, Reason reason) => FirstRequest + ((int)reason * Outcomes.Length) + (int)outcome;

    private async ValueTask<CacheResult> CountLaterAsync(ValueTask<CacheResult> pending, string key, bool hasCookies, Reason? bypassed)
    {
        try
        {
            return Count(await pending, key, hasCookies);
        }
        catch
        {
            // The application threw, which its client sees as a 500.
            Count(new(bypassed is null ? Outcome.Miss : Outcome.Bypass, bypassed ?? Reason.Status, 500), key, hasCookies);
            throw;
        }
    }

    /// <summary>Counts a request whose end is known.</summary>
    public CacheResult Count(in CacheResult result, string key, bool hasCookies)
    {
        // That the origin confirmed an entry says less than why it was asked.
        var why = result.Outcome == Outcome.Revalidated ? result.Forward ?? result.Why : result.Why;
        var mine = _counters.Mine;
        mine[SlotOf(result.Outcome, why)]++;
        mine[IsFromCache(result.Outcome) ? SentFromCache : SentFromOrigin] += result.BodyBytes;
        if (WaitedForOrigin(result.Outcome))
        {
            _examples[(int)why].Add(key, result.OriginStatus, hasCookies);
        }

        return result;
    }
}
