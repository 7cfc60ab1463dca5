using System.CommandLine;

var root = new RootCommand("Larder, a disk-backed HTTP cache.");
return await root.Parse(args).InvokeAsync();
