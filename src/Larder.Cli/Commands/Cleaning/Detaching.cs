using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Larder.Cli.Commands.Cleaning;

/// <summary>Makes a daemon. A .NET process cannot fork, so it starts itself again and waits until that copy is at work.</summary>
internal static partial class Detaching
{
    /// <summary>Tells the copy what it is, and the name that the command was given.</summary>
    private const string Variable = "LARDER_CLEAN_DAEMON";

    /// <summary>The command's name if this process is the copy; otherwise null.</summary>
    public static string? DaemonName => Environment.GetEnvironmentVariable(Variable);

    /// <summary>Starts the copy, which shares standard error until it is ready, and returns the exit code for this process.</summary>
    public static int Start(string name, string[] words)
    {
        var program = Environment.ProcessPath!;
        string[] assembly = Path.GetFileNameWithoutExtension(program) == "dotnet" ? [Environment.GetCommandLineArgs()[0]] : [];
        using var copy = Process.Start(new ProcessStartInfo(program, [.. assembly, .. words]) { RedirectStandardOutput = true, Environment = { [Variable] = name } })!;
        if (copy.StandardOutput.ReadLine() is not null)
        {
            return 0;
        }

        copy.WaitForExit();
        return copy.ExitCode;
    }

    /// <summary>In the copy: leaves the terminal and the working folder, and lets the first process end.</summary>
    public static void Finish()
    {
        if (OperatingSystem.IsWindows())
        {
            Console.Out.WriteLine();
            return;
        }

        using var nothing = File.OpenHandle("/dev/null", FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite);
        using var parent = new FileStream(new(1, ownsHandle: false), FileAccess.Write, bufferSize: 0);
        _ = NewSession();
        Environment.CurrentDirectory = "/";
        _ = (Duplicate(nothing, 0), Duplicate(nothing, 2));
        parent.WriteByte((byte)'\n');
        _ = Duplicate(nothing, 1);
    }

    [LibraryImport("libc", EntryPoint = "setsid")]
    private static partial int NewSession();

    [LibraryImport("libc", EntryPoint = "dup2")]
    private static partial int Duplicate(SafeHandle from, int to);
}
