using System.Buffers;
using System.Collections.Frozen;
using System.Text;
using Larder.Native;
using Larder.Rules;
using Microsoft.Net.Http.Headers;

namespace Larder.Storage.Format;

/// <summary>The names that select among a URL's variants, and when a cleaner may remove the file that holds them.</summary>
internal sealed record VaryIndex(string[] Names, long Expiry);

/// <summary>The bytes of header files, as mod_cache_disk has them on 64-bit Linux. docs/format.md has the tables.</summary>
internal static class EntryFormat
{
    public const int IndexNumber = 5, EntryNumber = 6;

    private const int HasBodyBit = 1, HeadOnlyBit = 2;

    /// <summary>Stored times beyond this, some 70,000 years, are damage; arithmetic on the rest cannot overflow.</summary>
    private const long MaxTime = 1L << 61;

    private static readonly FrozenSet<string>.AlternateLookup<ReadOnlySpan<char>> CommonNames = FrozenSet.Create(StringComparer.Ordinal,
        HeaderNames.ContentType, HeaderNames.ContentLength, HeaderNames.Date, HeaderNames.Server, HeaderNames.CacheControl, HeaderNames.ETag,
        HeaderNames.LastModified, HeaderNames.AcceptRanges, HeaderNames.Vary, HeaderNames.Expires, HeaderNames.ContentEncoding)
        .GetAlternateLookup<ReadOnlySpan<char>>();

    public static ReadOnlyMemory<byte> Write(EntryHeader header)
    {
        var output = new ArrayBufferWriter<byte>(768);
        var control = header.Control;
        output.Int32(EntryNumber);
        output.Int32(header.Status);
        output.Int64(header.Key.Length, header.EntityVersion, header.Date, header.Expiry, header.RequestTime, header.ResponseTime);
        output.Int64((long)header.Body.Inode, (long)header.Body.Device, (header.HasBody ? HasBodyBit : 0) | (header.HeadOnly ? HeadOnlyBit : 0));
        output.Int64((uint)control.Bits, control.MaxAge, control.MaxStale, control.MinFresh, control.SMaxAge);
        output.Text(header.Key);
        if (!header.IsStub)
        {
            WriteBlock(output, header.Response);
            WriteBlock(output, header.Request);
        }

        if (header.Trailer is { } trailer)
        {
            TrailerFormat.Write(output, trailer);
        }

        return output.WrittenMemory;
    }

    public static ReadOnlyMemory<byte> Write(VaryIndex index)
    {
        var output = new ArrayBufferWriter<byte>(64);
        output.Int32(IndexNumber);
        output.Int64(index.Expiry);
        foreach (var name in index.Names)
        {
            output.Text(name, "\r\n");
        }

        output.Text("\r\n");
        return output.WrittenMemory;
    }

    /// <summary>Null unless the bytes are a whole, undamaged entry header.</summary>
    public static EntryHeader? ReadEntry(ReadOnlySpan<byte> bytes)
    {
        var input = new ByteCursor(bytes);
        var number = input.Int32();
        var status = input.Int32();
        var keyLength = input.Int64();
        var version = input.Int64();
        var date = input.Int64();
        var expiry = input.Int64();
        var requestTime = input.Int64();
        var responseTime = input.Int64();
        var body = new FileId((ulong)input.Int64(), (ulong)input.Int64());
        var flags = input.Int64();
        var control = new ApacheControl((int)input.Int64(), input.Int64(), input.Int64(), input.Int64(), input.Int64());
        var key = input.Take(keyLength);
        var isEntry = !input.Failed && number == EntryNumber;
        var hasStatusAndKey = status is >= 200 and <= 999 && !key.IsEmpty;
        var hasDates = IsTime(date) && IsTime(expiry);
        var hasFetchTimes = IsTime(requestTime) && IsTime(responseTime);
        var hasTimes = hasDates && hasFetchTimes;
        if (!isEntry || !hasStatusAndKey || !hasTimes)
        {
            return null;
        }

        var isStub = input.Rest.IsEmpty && (control.Bits & ApacheControl.Invalidated) != 0;
        var response = new Fields(LinesInBlock(input));
        var request = new Fields();
        if (!isStub && !(TryReadBlock(ref input, response) && TryReadBlock(ref input, request)))
        {
            return null;
        }

        var trailer = input.Rest.IsEmpty ? null : TrailerFormat.Read(bytes, input.Rest.Length, requestTime, responseTime);
        return trailer is null && !input.Rest.IsEmpty ? null : new()
        {
            Key = Encoding.Latin1.GetString(key),
            Status = status,
            EntityVersion = version,
            Date = date,
            Expiry = expiry,
            RequestTime = requestTime,
            ResponseTime = responseTime,
            Body = body,
            HasBody = (flags & HasBodyBit) != 0,
            HeadOnly = (flags & HeadOnlyBit) != 0,
            Control = control,
            IsStub = isStub,
            Response = response,
            Request = request,
            Trailer = trailer,
        };
    }

    /// <summary>Null unless the bytes are a whole Vary index.</summary>
    public static VaryIndex? ReadIndex(ReadOnlySpan<byte> bytes)
    {
        var input = new ByteCursor(bytes);
        var number = input.Int32();
        var expiry = input.Int64();
        var names = new List<string>();
        while (number == IndexNumber && input.Line() is { IsEmpty: false } line)
        {
            names.Add(Encoding.Latin1.GetString(line));
            if (names.Count > Limits.VaryNames || !FieldSyntax.IsToken(names[^1]))
            {
                return null;
            }
        }

        return input.Failed || names.Count == 0 ? null : new([.. names], expiry);
    }

    private static bool IsTime(long time) => time is > -MaxTime and < MaxTime;

    private static void WriteBlock(ArrayBufferWriter<byte> output, Fields fields)
    {
        foreach (var (name, values) in fields)
        {
            foreach (var value in values)
            {
                output.Text(name, ": ", value, "\r\n");
            }
        }

        output.Text("\r\n");
    }

    private static int LinesInBlock(ByteCursor input)
    {
        var count = 0;
        while (count < Limits.HeaderLines && !input.Line().IsEmpty)
        {
            count++;
        }

        return count;
    }

    private static bool TryReadBlock(ref ByteCursor input, Fields fields)
    {
        Span<char> room = stackalloc char[32];
        for (var lines = 0; input.Line() is { IsEmpty: false } line; lines++)
        {
            var colon = line.IndexOf((byte)':');
            if (colon <= 0 || lines > Limits.HeaderLines)
            {
                return false;
            }

            var name = colon <= room.Length && CommonNames.TryGetValue(room[..Encoding.Latin1.GetChars(line[..colon], room)], out var common)
                ? common
                : CommonText.Name(line[..colon]);
            var value = CommonText.Value(name, line[(colon + 1)..].TrimStart(" \t"u8));
            if (!FieldSyntax.IsToken(name) || !StoredFields.IsFieldValue(value))
            {
                return false;
            }

            fields.Append(name, value);
        }

        return !input.Failed;
    }
}
