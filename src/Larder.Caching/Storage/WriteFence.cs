namespace Larder.Storage;

/// <summary>
/// Orders this process's changes to a URL, so that a purge wins over every fetch that began before it. Other processes are
/// not involved: against them, renames and the checks of a reader are enough to keep headers with their own bodies.
/// </summary>
internal sealed class WriteFence
{
    private const int Stripes = 1024;

    private readonly Lock[] _gates = [.. Enumerable.Range(0, Stripes).Select(_ => new Lock())];
    private readonly long[] _versions = new long[Stripes];
    private readonly List<Ticket>?[] _tickets = new List<Ticket>?[Stripes];

    // Never held while the disk is used, unlike the gates.
    private readonly Lock _ticketLock = new();

    /// <summary>Held, on a disk thread, while a URL's files change. Never take two.</summary>
    public Lock GateOf(EntryName name) => _gates[StripeOf(name)];

    /// <summary>A number that has changed if the URL's files have.</summary>
    public long VersionOf(EntryName name) => Volatile.Read(ref _versions[StripeOf(name)]);

    public void Advance(EntryName name) => Interlocked.Increment(ref _versions[StripeOf(name)]);

    /// <summary>Keeps whatever is being read at this moment out of the memory tier.</summary>
    public void AdvanceAll()
    {
        for (var stripe = 0; stripe < Stripes; stripe++)
        {
            Interlocked.Increment(ref _versions[stripe]);
        }
    }

    /// <summary>Taken before the origin is asked, and shown when its response is to be stored.</summary>
    public Ticket Issue(string key, EntryName name)
    {
        var ticket = new Ticket(this, key, name);
        lock (_ticketLock)
        {
            (_tickets[StripeOf(name)] ??= []).Add(ticket);
        }

        return ticket;
    }

    /// <summary>Voids the tickets of one URL. The caller goes on to take its gate.</summary>
    public void Void(string key, EntryName name)
    {
        lock (_ticketLock)
        {
            _tickets[StripeOf(name)]?.FindAll(ticket => ticket.Key == key).ForEach(ticket => ticket.Void());
        }
    }

    /// <summary>Voids the tickets of the matching keys. On return, each such fetch is either on disk or will never be. Blocks.</summary>
    public void VoidWhere(Func<string, bool> matchesKey) => VoidAll(ticket =>
    {
        if (matchesKey(ticket.Key))
        {
            ticket.Void();
        }
    });

    /// <summary>Likewise for the fetches whose responses have, or turn out to have, a tag.</summary>
    public void VoidTag(string tag) => VoidAll(ticket => ticket.VoidIfTagged(tag));

    public void Return(Ticket ticket)
    {
        lock (_ticketLock)
        {
            _tickets[StripeOf(ticket.Name)]!.Remove(ticket);
        }
    }

    private static int StripeOf(EntryName name) => (int)(name.Url >> 64) & (Stripes - 1);

    private void VoidAll(Action<Ticket> action)
    {
        lock (_ticketLock)
        {
            foreach (var tickets in _tickets)
            {
                tickets?.ForEach(action);
            }
        }

        // A commit that has already shown its ticket holds its gate.
        foreach (var gate in _gates)
        {
            gate.EnterScope().Dispose();
        }
    }
}
