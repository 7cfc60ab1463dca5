using System.CommandLine;

namespace Larder.Cli.Commands;

internal static class InitCommand
{
    public static Command Create()
    {
        var starter = new StarterFlags();
        var command = new Command("init", "Print the configuration that the flags of \"serve --origin\" stand for, to start a file from.");
        Array.ForEach(starter.All, command.Options.Add);
        command.SetAction(flags => Console.Write(starter.Text(flags, flags.GetValue(starter.Origin) ?? "http://127.0.0.1:3000")));
        return command.WithExamples("larder init --origin http://127.0.0.1:3000 > larder.conf");
    }
}
