namespace Larder.Upkeep.Index;

/// <summary>Numbered values in small arrays that never move, so that growing copies none of them. Number 0 stands for none.</summary>
internal sealed class Slab<T>
    where T : struct
{
    private const int Shift = 10, Mask = (1 << Shift) - 1;

    private readonly Stack<int> _free = new();
    private T[][] _chunks = [];

    /// <summary>One more than the highest number given out.</summary>
    public int End { get; private set; } = 1;

    public int Count => End - 1 - _free.Count;

    public ref T this[int number] => ref Volatile.Read(ref _chunks)[number >> Shift][number & Mask];

    public int Add()
    {
        if (_free.TryPop(out var number))
        {
            return number;
        }

        if (End >> Shift == _chunks.Length)
        {
            Volatile.Write(ref _chunks, [.. _chunks, new T[1 << Shift]]);
        }

        return End++;
    }

    public void Remove(int number)
    {
        this[number] = default;
        _free.Push(number);
    }
}
