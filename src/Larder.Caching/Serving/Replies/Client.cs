using System.IO.Pipelines;
using Larder.Transport;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;

namespace Larder.Serving.Replies;

/// <summary>The real response of a request. It stays within reach while the origin runs on the same context with a stand-in.</summary>
internal sealed class Client(HttpContext context, bool sendfile)
{
    private readonly IHttpRequestLifetimeFeature? _lifetime = context.Features.Get<IHttpRequestLifetimeFeature>();

    public IHttpResponseFeature Response { get; } = context.Features.GetRequiredFeature<IHttpResponseFeature>();

    public IHttpResponseBodyFeature Body { get; } = context.Features.GetRequiredFeature<IHttpResponseBodyFeature>();

    /// <summary>The connection, if sendfile is on and can be used.</summary>
    public DirectOutput? Direct { get; } = sendfile ? DirectOutput.Of(context) : null;

    public bool IsHead { get; } = context.Request.Method == "HEAD";

    public bool IsHttp11 { get; } = context.Request.Protocol == "HTTP/1.1";

    public PipeWriter Writer => Body.Writer;

    public CancellationToken Aborted => _lifetime?.RequestAborted ?? default;

    /// <summary>Whether it has left, or has been cut off.</summary>
    public bool IsGone { get; private set; }

    /// <summary>Whether anything has been flushed, and so the head with it.</summary>
    public bool HasFlushed { get; private set; }

    public long BodyBytes { get; private set; }

    public void Count(long bytes) => BodyBytes += bytes;

    /// <summary>Sends what has been written; false if the client has gone.</summary>
    public ValueTask<bool> FlushAsync() => FinishAsync(Writer.FlushAsync());

    public ValueTask<bool> WriteAsync(ReadOnlyMemory<byte> bytes)
    {
        BodyBytes += bytes.Length;
        return FinishAsync(Writer.WriteAsync(bytes));
    }

    /// <summary>Sends bytes that were put into the writer's memory.</summary>
    public ValueTask<bool> AdvanceAsync(int count)
    {
        Writer.Advance(count);
        BodyBytes += count;
        return FlushAsync();
    }

    /// <summary>Ends the response so that the client cannot take it for whole.</summary>
    public void Abort()
    {
        IsGone = true;
        _lifetime?.Abort();
    }

    private async ValueTask<bool> FinishAsync(ValueTask<FlushResult> flush)
    {
        HasFlushed = true;
        try
        {
            IsGone |= (await flush).IsCompleted || Aborted.IsCancellationRequested;
        }
        catch (Exception error) when (error is IOException or OperationCanceledException)
        {
            IsGone = true;
        }

        return !IsGone;
    }
}
