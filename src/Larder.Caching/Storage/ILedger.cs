namespace Larder.Storage;

/// <summary>Whoever keeps a cache within its limits. The store tells it what happens; no call may block.</summary>
internal interface ILedger
{
    /// <summary>Asks for room for a draft. If there is none, the response passes through unstored.</summary>
    bool TryReserve(long bytes);

    /// <summary>Gives back a draft's room, after it has been discarded or reported as <see cref="Stored"/>.</summary>
    void Release(long bytes);

    /// <summary>An entry was written, replaced or refreshed. Called while the URL's gate is held.</summary>
    void Stored(EntryName name, EntryHeader header, int headerLength, long bodyLength, int newFolders);

    /// <summary>An entry was found for a request. One that is kept in memory is reported about once a second.</summary>
    void Used(EntryName name);

    /// <summary>An entry was removed by this process. Called while the URL's gate is held, except for a document's slices.</summary>
    void Removed(EntryName name);
}
