using System.CommandLine;
using Larder.Cli.Commands;
using Larder.Cli.Commands.Caches;
using Larder.Cli.Commands.Cleaning;
using Larder.Cli.Commands.Describing;
using Larder.Cli.Commands.Explaining;
using Larder.Server;

BufferPool.Enlarge();
if (CleanCommand.TryRun(args) is { } code)
{
    return code;
}

var root = new RootCommand("Larder, a disk-backed HTTP cache.")
{
    ServeCommand.Create(args),
    CheckCommand.Create(),
    InitCommand.Create(),
    WhyCommand.Create(),
    DemoCommand.Create(),
    HealthCommand.Create(),
    ListCommand.Create(),
    StatsCommand.Create(),
    InspectCommand.Create(),
    WarmCommand.Create(),
    PurgeCommand.Create(),
    VerifyCommand.Create(),
    VerifyCommand.CreateAdopt(),
    CleanCommand.Create(),
    CompletionsCommand.Create(),
    ManualCommand.Create(),
    RootHelperCommand.Create(),
};
root.WithExamples("larder demo", "larder serve --origin http://127.0.0.1:3000", "larder serve --help");
return await root.Parse(args is [] ? ["--help"] : args).InvokeAsync();
