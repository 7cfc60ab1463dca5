using System.CommandLine;
using Larder.Cli.Commands;
using Larder.Cli.Commands.Caches;
using Larder.Cli.Hosting;

var root = new RootCommand("Larder, a disk-backed HTTP cache.")
{
    ServeCommand.Create(),
    CheckCommand.Create(),
    InitCommand.Create(),
    DemoCommand.Create(),
    PurgeCommand.Create(),
    Keeper.Command(),
};
root.WithExamples("larder demo", "larder serve --origin http://127.0.0.1:3000", "larder serve --help");
return await root.Parse(args is [] ? ["--help"] : args).InvokeAsync();
