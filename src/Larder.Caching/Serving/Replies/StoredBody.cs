using Larder.Rules;
using Larder.Storage;

namespace Larder.Serving.Replies;

/// <summary>The body of an entry. No byte of a file is sent before its block has matched its checksum.</summary>
internal sealed class StoredBody(Store store, Entry entry) : BodySource
{
    public const int SendfilePiece = 2 << 20;

    private const int CopyPiece = 64 << 10;

    /// <summary>A client that takes bytes as fast as they come would otherwise keep its thread from other connections.</summary>
    private const int TurnLength = 16 << 20;

    /// <summary>The piece that was checked last, with nothing awaited since but the head.</summary>
    private ByteRange _ready;

    public override async ValueTask<bool> PrepareAsync(ByteRange[] ranges, Client client)
    {
        if (entry.File is not { } file)
        {
            return true;
        }

        // The first piece may be in memory, but a response that has begun could only wait for the rest.
        _ready = PieceOf(ranges[0], client);
        var wouldStall = store.Disk.Reads.IsHung && (ranges.Length > 1 || _ready != ranges[0]);
        return await IsSoundAsync(wouldStall ? BodyState.Stalled : await file.BeginAsync(_ready));
    }

    public override ValueTask<bool> SendAsync(Client client, ByteRange range, bool isLast) =>
        entry.File is { } file ? SendFileAsync(client, file, range, isLast) : client.WriteAsync(entry.Bytes[(int)range.Start..(int)range.End]);

    public override void Dispose()
    {
        // The entry is its finder's.
    }

    // sendfile runs on the connection's thread, and on a network file system it can wait for the server whatever is in memory.
    private DirectOutput? SendfileTo(Client client) => store.Files.IsLocal ? client.Direct : null;

    private ByteRange PieceOf(ByteRange range, Client client) =>
        range with { End = Math.Min(range.End, range.Start + (SendfileTo(client) is null ? CopyPiece : SendfilePiece)) };

    private async ValueTask<bool> SendFileAsync(Client client, BodyFile file, ByteRange range, bool isLast)
    {
        for (var turn = 0L; range.Length > 0;)
        {
            var piece = PieceOf(range, client);
            var (count, isFinal, isReady) = ((int)piece.Length, piece.End == range.End, piece == _ready);
            if (SendfileTo(client) is { } direct)
            {
                if (!isReady && !await IsSoundAsync(await (isFinal ? file.EndAsync(piece) : file.PrepareAsync(piece))))
                {
                    return false;
                }

                direct.WriteFile(client.Writer, file, piece.Start, count);
                client.Count(count);

                // Past Kestrel, whose own flush would resume on the thread pool each time that the socket had been full.
                if (!await client.FinishAsync(direct.FlushAsync()))
                {
                    return false;
                }
            }
            else if (!await CopyAsync(client, file, piece, isFinal, isReady, isLast))
            {
                return false;
            }

            (range, _ready) = (range with { Start = piece.End }, default);
            if ((turn += count) >= TurnLength)
            {
                turn = 0;
                await Task.Yield();
            }
        }

        return true;
    }

    private async ValueTask<bool> CopyAsync(Client client, BodyFile file, ByteRange piece, bool isFinal, bool isReady, bool isLastRange)
    {
        var count = (int)piece.Length;
        return (isReady || await IsSoundAsync(await file.VerifyAsync(piece))) &&
            await IsSoundAsync(await file.ReadAsync(client.Writer.GetMemory(count)[..count], piece.Start) ? BodyState.Sound : BodyState.Damaged) &&
            (!isFinal || await IsSoundAsync(await file.EndAsync(default))) &&
            await client.AdvanceAsync(count, endsRequest: isFinal && isLastRange);
    }

    private ValueTask<bool> IsSoundAsync(BodyState state) => state == BodyState.Sound ? new(true) : GiveUpAsync(state);

    private async ValueTask<bool> GiveUpAsync(BodyState state)
    {
        if (state == BodyState.Stalled)
        {
            Fault = Fault.Stalled;
            return false;
        }

        Fault = state == BodyState.Damaged ? Fault.Damaged : Fault.Changed;
        store.Memory.Remove(entry.Header.Key);
        if (state == BodyState.Damaged)
        {
            await store.Remover.RemoveDamagedAsync(entry);
        }

        return false;
    }
}
