namespace Larder.Testing;

/// <summary>A barrier: an origin's handler stops at it until the test opens it.</summary>
internal sealed class Gate
{
    private readonly TaskCompletionSource _reached = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _open = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Completes when the first caller has arrived.</summary>
    public Task Reached => _reached.Task.WaitAsync(Loopback.Patience);

    public Task PassAsync()
    {
        _reached.TrySetResult();
        return _open.Task.WaitAsync(Loopback.Patience);
    }

    public void Open() => _open.TrySetResult();
}
