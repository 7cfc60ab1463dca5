namespace Larder.Testing;

/// <summary>Bodies for tests.</summary>
internal static class Sample
{
    /// <summary>Random bytes that depend only on the seed, so that a misplaced one shows.</summary>
    public static byte[] Bytes(int length, int seed = 1)
    {
        var bytes = new byte[length];
        new Random(seed).NextBytes(bytes);
        return bytes;
    }
}
