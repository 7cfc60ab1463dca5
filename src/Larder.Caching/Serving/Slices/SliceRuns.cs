namespace Larder.Serving.Slices;

/// <summary>The slice fetches under way, by the generation of their document.</summary>
internal sealed class SliceRuns
{
    private readonly Dictionary<ulong, List<SliceRun>> _byGeneration = [];

    /// <summary>Guards this table and the state of every run in it.</summary>
    public Lock Lock { get; } = new();

    /// <summary>A run that will soon bring a slice. The caller holds the lock.</summary>
    public SliceRun? Bringing(ulong generation, long index, SlicedBody reader) =>
        _byGeneration.GetValueOrDefault(generation)?.Find(run => run.Brings(index, reader));

    /// <summary>The first slice after <paramref name="index"/> that some run is about to bring. The caller holds the lock.</summary>
    public long NextAfter(ulong generation, long index) =>
        _byGeneration.GetValueOrDefault(generation)?.Where(run => run.Position > index).Min(run => (long?)run.Position) ?? long.MaxValue;

    public void Add(SliceRun run) => (_byGeneration.GetValueOrDefault(run.Generation) ?? (_byGeneration[run.Generation] = [])).Add(run);

    public void Remove(SliceRun run)
    {
        if (_byGeneration.TryGetValue(run.Generation, out var runs) && runs.Remove(run) && runs.Count == 0)
        {
            _byGeneration.Remove(run.Generation);
        }
    }
}
