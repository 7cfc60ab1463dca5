using Larder.Rules;
using Larder.Storage;

namespace Larder.Serving.Replies;

/// <summary>The body of an entry. No byte of a file is sent before its block has matched its checksum.</summary>
internal sealed class StoredBody(Store store, Entry entry) : BodySource
{
    private const int SendfilePiece = 2 << 20, CopyPiece = 64 << 10;

    /// <summary>A client that takes bytes as fast as they come would otherwise keep its thread from other connections.</summary>
    private const int TurnLength = 16 << 20;

    /// <summary>The piece that was checked last, with nothing awaited since but the head.</summary>
    private ByteRange _ready;

    public override async ValueTask<bool> PrepareAsync(ByteRange[] ranges, Client client) =>
        entry.File is not { } file || await IsSoundAsync(await file.BeginAsync(_ready = PieceOf(ranges[0], client)));

    public override ValueTask<bool> SendAsync(Client client, ByteRange range, bool isLast) =>
        entry.File is { } file ? SendFileAsync(client, file, range) : client.WriteAsync(entry.Bytes[(int)range.Start..(int)range.End]);

    public override void Dispose()
    {
        // The entry is its finder's.
    }

    private static ByteRange PieceOf(ByteRange range, Client client) =>
        range with { End = Math.Min(range.End, range.Start + (client.Direct is null ? CopyPiece : SendfilePiece)) };

    private async ValueTask<bool> SendFileAsync(Client client, BodyFile file, ByteRange range)
    {
        for (var turn = 0L; range.Length > 0;)
        {
            var piece = PieceOf(range, client);
            var (count, isFinal, isReady) = ((int)piece.Length, piece.End == range.End, piece == _ready);
            if (client.Direct is { } direct)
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
            else if (!await CopyAsync(client, file, piece, isFinal, isReady))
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

    private async ValueTask<bool> CopyAsync(Client client, BodyFile file, ByteRange piece, bool isFinal, bool isReady)
    {
        var count = (int)piece.Length;
        return (isReady || await IsSoundAsync(await file.VerifyAsync(piece))) &&
            await IsSoundAsync(await file.ReadAsync(client.Writer.GetMemory(count)[..count], piece.Start) ? BodyState.Sound : BodyState.Damaged) &&
            (!isFinal || await IsSoundAsync(await file.EndAsync(default))) &&
            await client.AdvanceAsync(count);
    }

    private ValueTask<bool> IsSoundAsync(BodyState state) => state == BodyState.Sound ? new(true) : GiveUpAsync(state);

    private async ValueTask<bool> GiveUpAsync(BodyState state)
    {
        Fault = state == BodyState.Damaged ? Fault.Damaged : Fault.Changed;
        store.Memory.Remove(entry.Header.Key);
        if (state == BodyState.Damaged)
        {
            await store.Disk.RunAsync(() => store.Remover.RemoveDamaged(entry.Name, entry.Source.Signature));
        }

        return false;
    }
}
