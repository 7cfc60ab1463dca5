using System.Text;

namespace Larder.Testing.Fuzzing;

/// <summary>A seeded mutation fuzzer. Inputs that the parser accepts join the corpus, so that mutations pile up.</summary>
internal sealed class Fuzzer(FuzzTarget target, int seed)
{
    private const int CorpusSize = 1024, MaxLength = 8192;

    private static readonly long[] Edges = [0, 1, -1, 17, 18, 40, 41, 63, 64, int.MaxValue, int.MinValue, 1L << 32, 1L << 61, (1L << 61) - 1, long.MaxValue, long.MinValue];

    private readonly Random _random = new(seed);
    private readonly List<byte[]> _corpus = [.. target.Seeds];

    /// <summary>Returns how many inputs were accepted. Throws at the first fault, with the input.</summary>
    public int Run(int inputs)
    {
        var accepted = 0;
        for (var number = 0; number < inputs; number++)
        {
            var input = Pick();
            for (var mutations = 1 << _random.Next(3); mutations > 0; mutations--)
            {
                input = Mutate(input);
            }

            if (Accepts(input = _random.Next(2) == 0 ? target.Repair(input) : input, number))
            {
                accepted++;
                Keep(input);
            }
        }

        return accepted;
    }

    private byte[] Pick() => _corpus[_random.Next(_random.Next(4) == 0 ? target.Seeds.Length : _corpus.Count)];

    private bool Accepts(byte[] input, int number)
    {
        try
        {
            return target.Check(input);
        }
        catch (Exception error)
        {
            throw new InvalidDataException($"{target.Name} failed on input {number} of seed {seed}, in Base64 {Convert.ToBase64String(input)}", error);
        }
    }

    private void Keep(byte[] input)
    {
        if (input.Length <= MaxLength && _corpus.Count < CorpusSize)
        {
            _corpus.Add(input);
        }
        else if (input.Length <= MaxLength)
        {
            _corpus[_random.Next(target.Seeds.Length, CorpusSize)] = input;
        }
    }

    private byte[] Mutate(byte[] input)
    {
        var at = _random.Next(input.Length + 1);
        var (span, other) = (Math.Min(_random.Next(1, 16), input.Length - at), Pick());
        return _random.Next(9) switch
        {
            0 when at < input.Length => Replace(1, [(byte)(input[at] ^ (1 << _random.Next(8)))]),
            1 => Replace(_random.Next(2), [(byte)_random.Next(256)]),
            2 => Replace(span, []),
            3 => input[..at],
            4 => Replace(8, BitConverter.GetBytes(Edges[_random.Next(Edges.Length)])),
            5 => Replace(4, BitConverter.GetBytes((int)Edges[_random.Next(Edges.Length)])),
            6 => Replace(0, [.. Enumerable.Repeat(input[at..(at + span)], 1 << _random.Next(7)).SelectMany(bytes => bytes)]),
            7 => [.. input.AsSpan(0, at), .. other.AsSpan(_random.Next(other.Length + 1))],
            _ => Replace(_random.Next(2) * span, Encoding.Latin1.GetBytes(target.Words[_random.Next(target.Words.Length)])),
        };

        byte[] Replace(int count, byte[] with) => [.. input.AsSpan(0, at), .. with, .. input.AsSpan(Math.Min(at + count, input.Length))];
    }
}
