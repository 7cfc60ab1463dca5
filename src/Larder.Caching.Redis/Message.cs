using System.Text.Json;
using System.Text.Json.Serialization;
using Larder.Upkeep;

namespace Larder.Redis;

/// <summary>What one node tells the others. Its JSON is both an entry of the stream and a file of the outbox.</summary>
/// <param name="From">The random name of the sender's run.</param>
/// <param name="Number">Counts up from 1 within that run; 0 for a message that is about the stream itself.</param>
internal sealed partial record Message(string From, long Number)
{
    private const int Version = 1;

    // These words are the protocol, whatever the enum's members are called.
    private static readonly (string Word, PurgeKind Kind)[] Kinds = [("url", PurgeKind.Url), ("prefix", PurgeKind.Prefix), ("tag", PurgeKind.Tag), ("all", PurgeKind.All)];

    public IReadOnlyList<Purge> Purges { get; init; } = [];

    /// <summary>Whether the sender had purges that it can no longer name, so that everything must be revalidated.</summary>
    public bool IsIncomplete { get; init; }

    /// <summary>An entry that the sender had read and that Redis has since lost, perhaps with others before it.</summary>
    public EntryId? Lost { get; init; }

    /// <summary>Null unless all of it is understood.</summary>
    public static Message? Parse(ReadOnlySpan<byte> json)
    {
        try
        {
            if (JsonSerializer.Deserialize(json, WireContext.Default.Wire) is not { V: Version } wire)
            {
                return null;
            }

            var purges = (wire.Purges ?? []).Select(Read).OfType<Purge>().ToArray();
            var lost = EntryId.Parse(wire.Lost);
            return purges.Length == (wire.Purges?.Length ?? 0) && (lost is null) == (wire.Lost is null)
                ? new(wire.From, wire.N) { Purges = purges, IsIncomplete = wire.Incomplete, Lost = lost }
                : null;
        }
        catch (JsonException)
        {
            return null;
        }
    }

    public byte[] ToJson() => JsonSerializer.SerializeToUtf8Bytes(
        new(Version, From, Number, Purges.Count == 0 ? null : [.. Purges.Select(Write)], IsIncomplete, Lost?.ToString()), WireContext.Default.Wire);

    private static Purge? Read(WirePurge? purge) => Array.Find(Kinds, known => known.Word == purge?.Kind) is (not null, var kind) ? new(kind, purge!.Value, purge.Soft) : null;

    private static WirePurge Write(Purge purge) => new(Kinds.Single(known => known.Kind == purge.Kind).Word, purge.Value, purge.Soft);

    private sealed record Wire(int V, string From, [property: JsonIgnore(Condition = JsonIgnoreCondition.Never)] long N, WirePurge?[]? Purges = null, bool Incomplete = false, string? Lost = null);

    private sealed record WirePurge(string Kind, string Value, bool Soft = false);

    // A member that this version does not know may be an order that it would fail to carry out.
    [JsonSourceGenerationOptions(
        PropertyNamingPolicy = JsonKnownNamingPolicy.CamelCase,
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingDefault,
        UnmappedMemberHandling = JsonUnmappedMemberHandling.Disallow,
        RespectNullableAnnotations = true,
        RespectRequiredConstructorParameters = true)]
    [JsonSerializable(typeof(Wire))]
    private sealed partial class WireContext : JsonSerializerContext;
}
