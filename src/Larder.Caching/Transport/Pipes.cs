using System.IO.Pipelines;

namespace Larder.Transport;

internal sealed record Pipes(PipeReader Input, PipeWriter Output) : IDuplexPipe;
