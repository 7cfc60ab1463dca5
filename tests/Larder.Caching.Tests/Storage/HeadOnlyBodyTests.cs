using Larder.Storage.Format;

namespace Larder.Caching.Tests.Storage;

/// <summary>Headers from a HEAD that still name the body of an earlier response, whose length nothing checks.</summary>
public sealed class HeadOnlyBodyTests
{
    [Theory]
    [InlineData(1000, "Accept: */*")]
    [InlineData(100_000, "Accept: */*")]
    [InlineData(1000, "If-None-Match: \"old\"")]
    public async Task Get_GoesToTheOrigin(int length, string field)
    {
        CacheFiles.RequireServable();
        await using var site = await TestSite.StartAsync();
        site.Origin.Serve("/a", "new", "Cache-Control: max-age=60");
        var files = new CacheFiles(site.Options.CacheRoot!) { Time = site.Clock.GetUtcNow() };
        var path = files.Put("/a", new string('x', length), headers: "ETag: \"old\"")[0];
        var header = EntryFormat.ReadEntry(File.ReadAllBytes(path))! with { HeadOnly = true };
        File.WriteAllBytes(path, EntryFormat.Write(header).Span);
        Assert.True((await site.SendAsync("HEAD", "/a")).IsHit);

        var reply = await site.GetAsync("/a", field);

        Assert.False(reply.IsHit);
        Assert.Equal("new", reply.Body);
    }
}
