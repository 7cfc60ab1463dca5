using System.Text;

namespace Larder.Testing;

/// <summary>A whole response as a client got it.</summary>
internal sealed record Received(int Status, Dictionary<string, string> Headers, byte[] Bytes)
{
    public string Body => Encoding.UTF8.GetString(Bytes);

    public string CacheStatus => this["Cache-Status"] ?? "";

    /// <summary>Whether it came from the cache with no origin request, its own or another's.</summary>
    public bool IsHit => CacheStatus.Contains("Larder; hit", StringComparison.Ordinal);

    /// <summary>The lines of a header, joined; null if it is absent.</summary>
    public string? this[string name] => Headers.GetValueOrDefault(name);

    /// <summary>A request with headers written as <c>Name: value</c>, and its URL exactly as given.</summary>
    public static HttpRequestMessage Request(string method, string url, params string[] headers)
    {
        var request = new HttpRequestMessage(new(method), new Uri(url, new UriCreationOptions { DangerousDisablePathAndQueryCanonicalization = true }));
        foreach (var parts in headers.Select(line => line.Split(':', 2)))
        {
            Assert.True(request.Headers.TryAddWithoutValidation(parts[0], parts[1].Trim()), $"{parts[0]} is not a request header.");
        }

        return request;
    }

    /// <summary>Reads the rest of a response; throws if it breaks off.</summary>
    public static async Task<Received> ReadAsync(HttpResponseMessage response)
    {
        using (response)
        {
            var headers = response.Headers.NonValidated.Concat(response.Content.Headers.NonValidated)
                .ToDictionary(header => header.Key, header => string.Join(", ", header.Value), StringComparer.OrdinalIgnoreCase);
            return new((int)response.StatusCode, headers, await response.Content.ReadAsByteArrayAsync().WaitAsync(Loopback.Patience));
        }
    }
}
