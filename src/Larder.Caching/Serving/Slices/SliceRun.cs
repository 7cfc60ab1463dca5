using Larder.Rules;
using Larder.Serving.Fetching;
using Larder.Serving.Replies;
using Larder.Storage;

namespace Larder.Serving.Slices;

/// <summary>
/// One origin response that is being cut into adjacent slices, each stored as it completes. It keeps only a little ahead
/// of the clients that follow it, and stops when none is left.
/// </summary>
internal sealed class SliceRun(Visit visit, EntryHeader document, SliceSpan span, SlicedBody owner) : IOriginSink
{
    /// <summary>How many slices it may be ahead of its foremost client, and how far ahead of it a client still waits for it.</summary>
    private const int Lead = 8;

    private readonly Slicing _slicing = document.Slicing!;
    private readonly SliceRuns _table = visit.Cache.SliceRuns;
    private readonly HashSet<SlicedBody> _followers = [owner];
    private readonly List<(long Index, SlicedBody Body, TaskCompletionSource<GrowingBody.Reader?> Source)> _waiting = [];
    private readonly TaskCompletionSource<Fault> _head = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private TaskCompletionSource? _moved;
    private GrowingBody? _current;
    private long _end = span.End, _offset, _deliveredEnd;
    private bool _isLengthKnown, _isPrivate, _isStoring = true, _hasEnded;

    public Ticket Ticket { get; } = visit.Store.Fence.Issue(visit.Key, visit.Name);

    public ulong Generation => _slicing.Generation;

    /// <summary>The slice that is arriving, or is next.</summary>
    public long Position { get; private set; } = span.First;

    /// <summary>Completes with <see cref="Fault.None"/> once the origin has answered with the right version.</summary>
    public Task<Fault> Head => _head.Task;

    public bool Brings(long index, SlicedBody reader) =>
        index >= Position && index < _end && index - Position <= Lead && (reader == owner || (!_isPrivate && !Ticket.IsVoid));

    /// <summary>Says what the origin is sending. A private run is for its owner alone, and is not stored.</summary>
    public void Accept(SliceSpan slices, ByteRange delivered, bool isLengthKnown, bool isPrivate)
    {
        lock (_table.Lock)
        {
            (_end, _offset, _deliveredEnd, _isLengthKnown, _isPrivate) = (slices.End, delivered.Start, delivered.End, isLengthKnown, isPrivate);
            _followers.RemoveWhere(follower => isPrivate && follower != owner);
            Release(waiter => waiter.Index >= _end || !_followers.Contains(waiter.Body));
        }

        _head.TrySetResult(Fault.None);
    }

    /// <summary>Ends it without a slice.</summary>
    public void Reject(Fault fault)
    {
        _head.TrySetResult(fault);
        Break();
    }

    /// <summary>A reader for a slice that it brings, when that begins; null if it has passed, or never comes. The caller holds the lock.</summary>
    public Task<GrowingBody.Reader?> Follow(SlicedBody body, long index)
    {
        _followers.Add(body);
        if (index == Position && _current?.TryOpen() is { } reader)
        {
            return Task.FromResult<GrowingBody.Reader?>(reader);
        }

        _waiting.Add((index, body, new(TaskCreationOptions.RunContinuationsAsynchronously)));
        Nudge();
        return _waiting[^1].Source.Task;
    }

    /// <summary>The caller holds the lock.</summary>
    public void Unfollow(SlicedBody body)
    {
        _followers.Remove(body);
        Release(waiter => waiter.Body == body);
        Nudge();
    }

    /// <summary>Tells it that a follower has moved on; false if it has ended. The caller holds the lock.</summary>
    public bool Nudge()
    {
        _moved?.SetResult();
        _moved = null;
        return !_hasEnded;
    }

    public async ValueTask<bool> WriteAsync(ReadOnlyMemory<byte> bytes)
    {
        if (_offset + bytes.Length > _deliveredEnd)
        {
            await DistrustAsync();
            return false;
        }

        while (!bytes.IsEmpty)
        {
            if (Position >= _end || (_current is null && _offset == _slicing.RangeOf(Position).Start && !await BeginSliceAsync()))
            {
                return false;
            }

            var slice = _slicing.RangeOf(Position);
            var part = bytes[..(int)Math.Min(bytes.Length, (_current is null ? slice.Start : slice.End) - _offset)];
            if (_current is not null)
            {
                await _current.WriteAsync(part);
            }

            bytes = bytes[part.Length..];
            _offset += part.Length;

            // Without a Content-Length, only the end of the response shows that it was as long as its Content-Range.
            if (_offset == slice.End && (_isLengthKnown || _offset < _deliveredEnd))
            {
                await EndSliceAsync();
            }
        }

        return true;
    }

    public async ValueTask CompleteAsync()
    {
        await (_offset < _deliveredEnd && Position < _end ? DistrustAsync() : _current is null ? Task.CompletedTask : EndSliceAsync());
        Break();
    }

    public void Break()
    {
        GrowingBody? unfinished;
        lock (_table.Lock)
        {
            if (_hasEnded)
            {
                return;
            }

            (unfinished, _current, _hasEnded) = (_current, null, true);
            _table.Remove(this);
            Release(_ => true);
        }

        _head.TrySetResult(Fault.Unavailable);
        unfinished?.Break();
        Ticket.Dispose();
    }

    private async ValueTask<bool> BeginSliceAsync()
    {
        while (true)
        {
            Task moved;
            lock (_table.Lock)
            {
                if (_followers.Count == 0 && Position > span.First)
                {
                    return false;
                }

                // What cannot be stored is lost unless someone is there to read it.
                if (_followers.Count == 0 || _waiting.Count > 0 || (_isStoring && !_isPrivate && _followers.Any(follower => follower.Wanted >= Position - Lead)))
                {
                    OpenSlice();
                    return true;
                }

                moved = (_moved ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;
            }

            await moved;
        }
    }

    private void OpenSlice()
    {
        var (store, index) = (visit.Store, Position);
        var length = _slicing.RangeOf(index).Length;
        _current = new(store, Ticket, visit.Options, _isPrivate ? null : store.TryBeginDraft(length, out _), length)
        {
            Commit = draft => store.Writer.Commit(Ticket, SliceRules.HeaderOf(document, index, visit.Now), draft),
            IsOnTrial = !_isLengthKnown,
        };
        _waiting.FindAll(waiter => waiter.Index == index).ForEach(waiter => waiter.Source.SetResult(_current.TryOpen()));
        _waiting.RemoveAll(waiter => waiter.Index == index);
    }

    private async Task EndSliceAsync()
    {
        await _current!.CompleteAsync();
        lock (_table.Lock)
        {
            (_isStoring, _current) = (_current.Refusal is null, null);
            Position++;
            Release(waiter => waiter.Index < Position);
        }
    }

    // The origin sent more or less than it said, so the slices that it has filled may not hold what they claim.
    private async Task DistrustAsync()
    {
        visit.Cache.Marks.Set(visit, Mark.Unsliceable);
        await owner.DiscardDocumentAsync();
        lock (_table.Lock)
        {
            foreach (var follower in _followers)
            {
                follower.Distrust();
            }
        }
    }

    private void Release(Predicate<(long Index, SlicedBody Body, TaskCompletionSource<GrowingBody.Reader?> Source)> which)
    {
        _waiting.FindAll(which).ForEach(waiter => waiter.Source.SetResult(null));
        _waiting.RemoveAll(which);
    }
}
