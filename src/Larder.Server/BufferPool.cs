using System.Globalization;

namespace Larder.Server;

/// <summary>Sizes the runtime's shared pool of arrays.</summary>
internal static class BufferPool
{
    private const string PerCoreVariable = "DOTNET_SYSTEM_BUFFERS_SHAREDARRAYPOOL_MAXARRAYSPERPARTITION";
    private const int UsualPerCore = 32, WantedInAll = 256;

    /// <summary>
    /// On few cores, more responses are under way than the pool would keep arrays for, and the rest become garbage that lives long.
    /// The runtime reads this once, so it must come first in the process.
    /// </summary>
    public static void Enlarge()
    {
        var perCore = WantedInAll / Environment.ProcessorCount;
        if (perCore > UsualPerCore && Environment.GetEnvironmentVariable(PerCoreVariable) is null)
        {
            Environment.SetEnvironmentVariable(PerCoreVariable, perCore.ToString(CultureInfo.InvariantCulture));
        }
    }
}
