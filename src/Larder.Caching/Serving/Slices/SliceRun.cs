using Larder.Rules;
using Larder.Serving.Fetching;
using Larder.Storage;

namespace Larder.Serving.Slices;

/// <summary>What came of asking the origin for slices.</summary>
internal enum Answer
{
    Coming,

    /// <summary>The version is right, but too much was asked for at once.</summary>
    AskForLess,

    /// <summary>The origin has another version, and the stored one has been removed.</summary>
    Changed,
    Unavailable,
}

/// <summary>
/// One origin response that is being cut into adjacent slices, each stored as it completes. It keeps only a little ahead
/// of the clients that follow it, and stops when none is left. Members that take a follower are called with the table's lock held.
/// </summary>
internal sealed class SliceRun : IOriginSink
{
    private readonly Visit _visit;
    private readonly Shelf _shelf;
    private readonly Slicing _slicing;
    private readonly SliceRuns _table;
    private readonly Ticket _ticket;
    private readonly long _first;
    private readonly HashSet<Follower> _followers = [];

    /// <summary>Followers that wait for the slice that they want to begin.</summary>
    private readonly Dictionary<Follower, TaskCompletionSource<GrowingBody.Reader?>> _waiting = [];
    private readonly TaskCompletionSource<Answer> _head = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private TaskCompletionSource? _moved;
    private GrowingBody? _current;
    private long _end, _offset;
    private bool _isPrivate, _isStoring = true, _isRestStored, _hasEnded;

    /// <summary>Enters it in the table, whose lock the caller holds.</summary>
    public SliceRun(Visit visit, Shelf shelf, SliceSpan slices, Follower owner)
    {
        (_visit, _shelf, _slicing, _table, Owner) = (visit, shelf, shelf.Slicing, visit.Cache.SliceRuns, owner);
        (_first, Position, _end) = (slices.First, slices.First, slices.End);
        _ticket = visit.Store.Fence.Issue(visit.Key, visit.Name);
        _ticket.SetTags(shelf.Document.Tags);
        _table.Add(_slicing, this);
    }

    /// <summary>The client whose request the origin is answering.</summary>
    public Follower Owner { get; }

    /// <summary>The slice that is arriving, or is next.</summary>
    public long Position { get; private set; }

    public int Waiting => _waiting.Count;

    public Task<Answer> Head => _head.Task;

    private bool IsShared => !_isPrivate && Owner.Standing != Standing.Private && !_ticket.IsVoid;

    /// <summary>Whether a slice is worth waiting for here. One that is not being stored moves at its readers' pace, so nobody waits behind it.</summary>
    public bool Brings(long index, Follower follower) =>
        !_hasEnded && index >= Position && index < _end && index - Position <= Follower.LeadIn(_slicing) && (follower == Owner || IsShared) &&
        (_current is not { Refusal: not null } || (index == Position && _current.CanBeJoined));

    /// <summary>Whether it has been past a slice.</summary>
    public bool HasBrought(long index) => index >= _first && index < Position;

    public void Add(Follower follower) => _followers.Add(follower);

    public void Remove(Follower follower)
    {
        _followers.Remove(follower);
        Release(waiter => waiter == follower);
        Nudge();
    }

    /// <summary>A reader for the slice that a follower wants, when that begins; null if it never does.</summary>
    public Task<GrowingBody.Reader?> Open(Follower follower)
    {
        if (follower.Wanted == Position && _current is not null)
        {
            return Task.FromResult(_current.TryOpen());
        }

        Nudge();
        return (_waiting[follower] = new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;
    }

    /// <summary>Tells it that a follower has moved on. The caller holds the lock.</summary>
    public void Nudge()
    {
        _moved?.SetResult();
        _moved = null;
    }

    /// <summary>Says what the origin is sending, whose length is certain. A private run is for its owner alone, and is not stored.</summary>
    public void Accept(SliceSpan slices, ByteRange delivered, bool isPrivate)
    {
        lock (_table.Lock)
        {
            (_end, _offset, _isPrivate) = (slices.End, delivered.Start, isPrivate);
            Release(waiter => !Brings(waiter.Wanted, waiter));
        }

        _head.TrySetResult(Answer.Coming);
    }

    /// <summary>Ends it without a slice.</summary>
    public void Reject(Answer answer)
    {
        _head.TrySetResult(answer);
        Break();
    }

    public async ValueTask<bool> WriteAsync(ReadOnlyMemory<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            var slice = _slicing.RangeOf(Position);
            if (_current is null && !await AdvanceAsync(isAtSlice: _offset == slice.Start))
            {
                Break();
                return false;
            }

            // Without a current slice, these are bytes that the origin has sent ahead of those asked for.
            var body = _current;
            var part = bytes[..(int)Math.Min(bytes.Length, (body is null ? slice.Start : slice.End) - _offset)];
            bytes = bytes[part.Length..];
            _offset += part.Length;
            if (body is not null)
            {
                await body.WriteAsync(part);
                await (_offset == slice.End ? body.CompleteAsync() : default);
            }
        }

        return true;
    }

    public ValueTask CompleteAsync()
    {
        Break();
        return default;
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
            _table.Remove(_slicing, this);
            _head.TrySetResult(Answer.Unavailable);
            Release(_ => true);
            Nudge();
        }

        unfinished?.Break();
        _ticket.Dispose();
    }

    /// <summary>Waits until the next slice is wanted, and begins it; false if nothing more is wanted.</summary>
    private async ValueTask<bool> AdvanceAsync(bool isAtSlice)
    {
        while (true)
        {
            Task moved;
            lock (_table.Lock)
            {
                if (!IsShared)
                {
                    Release(waiter => waiter != Owner);
                    _followers.RemoveWhere(follower => follower != Owner);
                }

                var isUnchecked = Owner.Standing == Standing.Unchecked;
                if (_hasEnded || Position >= _end || _isRestStored || _followers.Count == 0 || (isUnchecked && !_followers.Contains(Owner)))
                {
                    return false;
                }

                if (!isAtSlice || (!isUnchecked && TryBeginSlice()))
                {
                    return true;
                }

                moved = (_moved ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;
            }

            await moved;
        }
    }

    // What cannot be stored is lost unless someone is there to read it.
    private bool TryBeginSlice()
    {
        var (index, length) = (Position, _slicing.RangeOf(Position).Length);
        var isAwaited = _waiting.Count > 0;
        if (!isAwaited && !(_isStoring && _followers.Any(follower => follower.Wanted < _end && follower.Wanted + follower.Lead >= index)))
        {
            return false;
        }

        var draft = IsShared ? _visit.Store.TryBeginDraft(length, out _) : null;
        if (!(_isStoring = draft is not null) && !isAwaited)
        {
            return false;
        }

        var body = _current = new(_visit.Store, _ticket, _visit.Options, draft, length) { Commit = finished => Commit(index, finished), WhenEnded = OnSliceEnded };
        Release(waiter => waiter.Wanted == index, body);
        Release(_ => draft is null);
        return true;
    }

    private Reason? Commit(long index, Draft draft)
    {
        // Another run may have been this way.
        _isRestStored = _shelf.HoldsAll(new SliceSpan(index + 1, _end).AtMost(Follower.LeadIn(_slicing)));
        return _shelf.Commit(_ticket, index, draft);
    }

    private void OnSliceEnded()
    {
        lock (_table.Lock)
        {
            if (_current is not null)
            {
                (_isStoring, _current) = (_current.Refusal is null, null);
                Position++;
            }
        }
    }

    private void Release(Func<Follower, bool> which, GrowingBody? into = null)
    {
        foreach (var (follower, source) in _waiting.Where(waiter => which(waiter.Key)).ToArray())
        {
            _waiting.Remove(follower);
            source.SetResult(into?.TryOpen());
        }
    }
}
