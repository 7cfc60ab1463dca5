using System.CommandLine;
using Larder.Bench;

Load[] known = [.. Load.Main, .. Load.Further];
var larder = new Option<string>("--larder") { Description = "The larder program.", Required = true };
var baseline = new Option<string>("--baseline") { Description = "Another larder program, to measure beside the first." };
var loads = Several("--loads", "The loads to run.", [.. known.Select(load => load.Name), Stalls.Name], [.. known.Select(load => load.Name)]);
var servers = Several("--servers", "The caches to compare.", [.. Contenders.Names, Contenders.FewFolders], Contenders.Names);
var rounds = new Option<int>("--rounds") { Description = "Rounds for each load.", DefaultValueFactory = _ => 7 };
var seconds = new Option<int>("--seconds") { Description = "Seconds in a round.", DefaultValueFactory = _ => 2 };
var warmUp = new Option<int>("--warm-up") { Description = "Seconds of each load before its rounds.", DefaultValueFactory = _ => 10 };
var output = new Option<string>("--output") { Description = "The folder for results.md and results.svg.", DefaultValueFactory = _ => "artifacts/bench" };
var command = new RootCommand("Measures Larder beside other caches, on loopback.") { larder, baseline, loads, servers, rounds, seconds, warmUp, output };
command.SetAction(async (line, _) =>
{
    var chosen = known.Where(load => line.GetValue(loads)!.Contains(load.Name)).ToList();
    using var clients = new Clients();
    await using var origin = await Origin.StartAsync([.. chosen, Load.Hot1K, Stalls.Waiting]);
    var other = line.GetValue(baseline) is { } path ? Path.GetFullPath(path) : null;
    using var contenders = new Contenders(Path.GetFullPath(line.GetValue(larder)!), other, origin);
    var race = new Race(contenders, origin, clients, new(line.GetValue(rounds), line.GetValue(seconds), line.GetValue(warmUp)));
    var figures = new List<Figures>();
    foreach (var load in chosen)
    {
        var names = line.GetValue(servers)!.Where(name => Load.Main.Contains(load) || name is Contenders.Larder or Contenders.Reference);
        figures.AddRange(await race.RunAsync(load, other is null ? names : names.Append(Contenders.Baseline)));
    }

    if (line.GetValue(loads)!.Contains(Stalls.Name))
    {
        figures.AddRange(await new Stalls(contenders, clients, race).RunAsync());
    }

    var folder = Directory.CreateDirectory(line.GetValue(output)!).FullName;
    File.WriteAllText(Path.Combine(folder, "results.md"), Report.Table(figures));
    File.WriteAllText(Path.Combine(folder, "results.svg"), Report.Chart(figures));
    Console.WriteLine($"{Report.Table(figures)}\nThe table and its chart are in {folder}.");
});
return await command.Parse(args).InvokeAsync(new() { ProcessTerminationTimeout = null });

static Option<string[]> Several(string name, string description, string[] allowed, string[] usual) =>
    new Option<string[]>(name) { Description = description, AllowMultipleArgumentsPerToken = true, DefaultValueFactory = _ => usual }.AcceptOnlyFromAmong(allowed);
