using System.Runtime.InteropServices;

namespace Larder.Bench;

/// <summary>Takes bodies out of the page cache, and lets one process read their disk only 20 times a second, through a cgroup of its own.</summary>
internal sealed class SlowReads : IDisposable
{
    private const string Groups = "/sys/fs/cgroup/blkio", Throttle = "blkio.throttle.read_iops_device";
    private const int ReadsPerSecond = 20, DontNeed = 4;

    private readonly string _group, _device, _process;

    private SlowReads(string process, string device)
    {
        (_group, _device, _process) = (Directory.CreateDirectory($"{Groups}/larder-bench-{process}").FullName, device, process);
        File.WriteAllText($"{_group}/{Throttle}", $"{device} {ReadsPerSecond}");
        File.WriteAllText($"{_group}/cgroup.procs", process);
    }

    /// <summary>Null, with a message, on a machine without the blkio controller of cgroups version 1.</summary>
    public static SlowReads? TryStart(int process, string mount, long longerThan)
    {
        if (!File.Exists($"{Groups}/{Throttle}"))
        {
            Console.Error.WriteLine($"Slow reads are left out: there is no {Groups}.");
            return null;
        }

        foreach (var body in new DirectoryInfo(mount).EnumerateFiles("*.data", SearchOption.AllDirectories).Where(body => body.Length > longerThan))
        {
            using var file = File.OpenHandle(body.FullName);
            _ = Advise(file, 0, 0, DontNeed);
        }

        return new($"{process}", File.ReadLines("/proc/self/mountinfo").Select(line => line.Split(' ')).First(fields => fields[4] == mount)[2]);
    }

    public void Dispose()
    {
        File.WriteAllText($"{_group}/{Throttle}", $"{_device} 0");
        File.WriteAllText($"{Groups}/cgroup.procs", _process);
        Directory.Delete(_group);
    }

    [DllImport("libc", EntryPoint = "posix_fadvise")]
    private static extern int Advise(SafeHandle file, long offset, long length, int advice);
}
