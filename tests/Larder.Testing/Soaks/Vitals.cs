using System.Globalization;

namespace Larder.Testing.Soaks;

/// <summary>What Linux says of a process. Memory is resident, in megabytes of a million bytes.</summary>
internal readonly record struct Vitals(double Memory, double PeakMemory, int Descriptors, int Sockets)
{
    public static Vitals Of(ChildProcess process)
    {
        var status = File.ReadAllLines($"/proc/{process.Id}/status");
        var links = Directory.GetFiles($"/proc/{process.Id}/fd");
        return new(Megabytes("VmRSS:"), Megabytes("VmHWM:"), links.Length, links.Count(IsSocket));

        double Megabytes(string name) =>
            long.Parse(status.First(line => line.StartsWith(name, StringComparison.Ordinal))[name.Length..^2], CultureInfo.InvariantCulture) * 1024 / 1e6;
    }

    private static bool IsSocket(string link)
    {
        try
        {
            return new FileInfo(link).LinkTarget?.StartsWith("socket:", StringComparison.Ordinal) == true;
        }
        catch (IOException)
        {
            return false; // Closed since it was listed.
        }
    }
}
