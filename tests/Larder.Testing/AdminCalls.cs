using System.Text;
using System.Text.Json.Nodes;

namespace Larder.Testing;

/// <summary>A client of an admin API that a test has started.</summary>
/// <param name="root">The dashboard's address.</param>
/// <param name="always">Headers for every request.</param>
internal sealed class AdminCalls(string root, params string[] always)
{
    private static readonly HttpClient Client = new(Loopback.NewHandler()) { Timeout = Loopback.Patience };

    /// <summary>Checks that a response is problem+json with this status, and returns its detail.</summary>
    public static string ProblemOf(int status, Received response)
    {
        Assert.Equal((status, "application/problem+json"), (response.Status, response["Content-Type"]));
        var problem = JsonNode.Parse(response.Bytes)!;
        Assert.Equal(status, (int)problem["status"]!);
        return (string)problem["detail"]!;
    }

    public Task<Received> GetAsync(string path, params string[] headers) => SendAsync("GET", path, null, headers);

    public Task<Received> PostPurgeAsync(string json, params string[] headers) => SendAsync("POST", "/purge", new StringContent(json, Encoding.UTF8, "application/json"), headers);

    public async Task<Received> SendAsync(string method, string path, HttpContent? content, params string[] headers)
    {
        using var request = Received.Request(method, root.TrimEnd('/') + path, [.. always, .. headers]);
        request.Content = content;
        return await Received.ReadAsync(await Client.SendAsync(request));
    }

    public async Task<JsonNode> JsonAsync(string path) => JsonOf(await GetAsync(path));

    /// <summary>Purges by <c>url</c>, <c>prefix</c>, <c>tag</c>, <c>key</c> or <c>all</c>, and returns the count.</summary>
    public async Task<int> PurgeAsync(string kind, string? value = null, bool soft = false) =>
        (int)JsonOf(await PostPurgeAsync(new JsonObject { [kind] = kind == "all" ? true : value, ["soft"] = soft }.ToJsonString()))["count"]!;

    /// <summary>The URLs on the first page of entries, sorted.</summary>
    public async Task<string[]> UrlsAsync(string query = "") =>
        [.. (await JsonAsync($"/entries?{query}"))["entries"]!.AsArray().Select(entry => (string)entry!["url"]!).Order(StringComparer.Ordinal)];

    /// <summary>The statistics, once this many requests have been counted. That happens just after a client has its response.</summary>
    public async Task<JsonNode> StatsAfterAsync(int requests)
    {
        using var limit = new CancellationTokenSource(Loopback.Patience);
        for (; ; await Task.Delay(2, limit.Token))
        {
            var stats = await JsonAsync("/stats");
            if (stats["requests"]!.AsObject().Sum(outcome => (int)outcome.Value!) >= requests)
            {
                return stats;
            }
        }
    }

    private static JsonNode JsonOf(Received response)
    {
        Assert.True(response.Status == 200, response.Body);
        return JsonNode.Parse(response.Bytes)!;
    }
}
