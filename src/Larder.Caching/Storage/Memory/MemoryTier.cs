using System.Collections.Concurrent;
using Larder.Rules;
using Larder.Storage.Files;
using Larder.Storage.Format;
using Microsoft.AspNetCore.Http;
using Microsoft.Win32.SafeHandles;

namespace Larder.Storage.Memory;

/// <summary>
/// The entries in use, parsed and with their bodies at hand, bounded in bytes and in open files. Reading takes no lock and
/// allocates nothing. <see cref="Admission"/> says who gets in, and the oldest unused URL makes way.
/// </summary>
internal sealed partial class MemoryTier
{
    /// <summary>How long an entry is served before its files are looked at again.</summary>
    private const long TrustedFor = HttpDate.Second * 9 / 10;

    private const int VariantsPerUrl = 16, ObjectOverhead = 1280;

    /// <summary>Characters in a request's own spelling of an entry's values. A longer one is no browser's, and is looked up anew each time.</summary>
    private const int LongestSpelling = 1024;

    private readonly ConcurrentDictionary<string, KeptUrl> _urls = new(StringComparer.Ordinal);
    private readonly ConcurrentDictionary<string, KeptUrl>.AlternateLookup<ReadOnlySpan<char>> _bySpan;
    private readonly LinkedList<KeptUrl> _ring = new();
    private readonly FrequencySketch _frequency = new();
    private readonly Lock _lock = new();
    private readonly WriteFence _fence;
    private long _capacity, _maxFiles, _bytes, _files;

    public MemoryTier(WriteFence fence, long maxFiles)
    {
        _fence = fence;
        _maxFiles = maxFiles;
        _bySpan = _urls.GetAlternateLookup<ReadOnlySpan<char>>();
    }

    /// <summary>Takes up to half of the size, as entries are turned away.</summary>
    public HeaderCache Headers { get; } = new();

    public VariantNotes Variants { get; } = new();

    public Absences Absences { get; } = new();

    public long Bytes => _bytes + Headers.Bytes;

    public long OpenFiles => _files;

    public static bool IsTrusted(long checkedAt, long now) => (ulong)(now - checkedAt) < TrustedFor;

    public void Resize(long capacity)
    {
        lock (_lock)
        {
            _capacity = capacity;
            Headers.Resize(Admission.HeaderShareOf(capacity));
            Trim();
        }
    }

    public void LimitFiles(long most)
    {
        lock (_lock)
        {
            _maxFiles = most;
            Trim();
        }
    }

    /// <summary>The entry for a request, if its files were looked at within the last second. The caller disposes of it.</summary>
    public Entry? Find(ReadOnlySpan<char> key, IHeaderDictionary request, long now)
    {
        if (Peek(key, request) is not { } kept || !IsTrusted(kept.CheckedAt, now))
        {
            return null;
        }

        if (!kept.IsUsed)
        {
            kept.IsUsed = true;
        }

        return kept.Entry.TryShare() ? kept.Entry : null;
    }

    /// <summary>The entry for a request, however long ago it was checked.</summary>
    public Kept? Peek(ReadOnlySpan<char> key, IHeaderDictionary request)
    {
        if (!_bySpan.TryGetValue(key, out var url) || url.Choose(request) is not { } kept)
        {
            return null;
        }

        // Written only when it changes, so that cores serving one URL do not fight over the line.
        if (!url.IsUsed)
        {
            url.IsUsed = true;
        }

        return kept;
    }

    /// <summary>Notes that an entry's files were read for a request.</summary>
    public void CountRead(EntryName name) => _frequency.Count(name.Url);

    /// <summary>Whether an entry with this body is worth keeping.</summary>
    public bool Admits(Entry entry, long bodyLength)
    {
        var cost = CostOf(entry, bodyLength);
        var isFile = bodyLength > Entry.SmallBody;
        if (cost > _capacity / 4)
        {
            return false;
        }

        var asked = _frequency.Of(entry.Name.Url);
        var isWithinShare = isFile ? _files < _maxFiles : Admission.BodyMayTake(_bytes + cost, _capacity, asked);
        if (isWithinShare && Admission.EntryMayTake(_bytes + cost, _capacity, asked) && Bytes + cost <= _capacity)
        {
            return true;
        }

        if (!Admission.EntryDisplaces(asked, victimReads: 0))
        {
            return false;
        }

        lock (_lock)
        {
            if (Victim(needsFile: isFile && _files >= _maxFiles) is not { } victim)
            {
                return false;
            }

            if (Admission.EntryDisplaces(asked, _frequency.Of(victim.Name)))
            {
                return true;
            }

            MoveToBack(victim);
            return false;
        }
    }

    /// <summary>Keeps an entry, unless its URL has been written since <paramref name="version"/> was taken, before it was read.</summary>
    public void Add(Entry entry, IHeaderDictionary request, long version, long now)
    {
        var isOwnSpelling = Vary.MatchesExactly(entry.VaryNames, entry.Header.Request, request);
        var selected = isOwnSpelling ? entry.Header.Request : Vary.Select(entry.VaryNames, request);
        var spelling = isOwnSpelling ? 0 : entry.VaryNames.Sum(name => selected.First(name)?.Length ?? 0);
        if (spelling > LongestSpelling)
        {
            return;
        }

        var kept = new Kept(entry, selected, CostOf(entry, entry.BodyStamp.Length) + (2L * spelling)) { CheckedAt = now };
        lock (_lock)
        {
            if (_fence.VersionOf(entry.Name) != version || !entry.TryShare())
            {
                return;
            }

            if (!_urls.TryGetValue(entry.Header.Key, out var url))
            {
                url = _urls[entry.Header.Key] = new(entry.Header.Key, entry.Name.Url);
                _ring.AddLast(url.Place);
            }

            var replaced = Array.Find(url.Variants, other => Vary.MatchesExactly(other.Entry.VaryNames, other.Selected, request)) ??
                (url.Variants.Length == VariantsPerUrl ? url.LeastUsed() : null);
            url.Variants = [.. url.Variants.Where(other => other != replaced), kept];
            _bytes += kept.Cost;
            _files += entry.File is null ? 0 : 1;
            if (replaced is not null)
            {
                Release(replaced);
            }

            Trim();
        }
    }

    /// <summary>Keeps at least the header of an entry that was not admitted, if that is worth the room.</summary>
    public void AddHeader(Entry entry, SafeFileHandle file, FileSystem files)
    {
        if (!Admission.EntryMayTake(Bytes + entry.Source.Length, _capacity, _frequency.Of(entry.Name.Url)))
        {
            return;
        }

        Headers.Offer(entry.Name, entry.Source, file, files);
        if (Bytes > _capacity)
        {
            lock (_lock)
            {
                Trim();
            }
        }
    }

    /// <summary>Forgets every variant of a URL.</summary>
    public void Remove(string key)
    {
        lock (_lock)
        {
            if (_urls.TryGetValue(key, out var url))
            {
                Drop(url);
            }
        }
    }

    /// <summary>Forgets the URLs that have a variant for which the condition holds.</summary>
    public void RemoveWhere(Func<Entry, bool> condition)
    {
        lock (_lock)
        {
            foreach (var url in _ring.Where(url => url.Variants.Any(kept => condition(kept.Entry))).ToList())
            {
                Drop(url);
            }
        }
    }

    /// <summary>
    /// Closes the files of entries that have not been asked for since <paramref name="time"/>. Another process may have
    /// deleted them, and their space is not free while they are open.
    /// </summary>
    public void CloseFilesIdleSince(long time)
    {
        if (_files == 0)
        {
            return;
        }

        foreach (var (key, url) in _urls)
        {
            if (Array.Exists(url.Variants, kept => kept.Entry.File is not null && kept.CheckedAt < time))
            {
                Remove(key);
            }
        }
    }

    // Text takes two bytes a character once parsed.
    private static long CostOf(Entry entry, long bodyLength) =>
        ObjectOverhead + (2L * entry.Source.Length) + (bodyLength > Entry.SmallBody ? 0 : bodyLength);

    private void Trim()
    {
        while (Bytes > _capacity || _files > _maxFiles)
        {
            var victim = Victim(needsFile: _files > _maxFiles) ?? _ring.First?.Value;
            if (victim is null)
            {
                return;
            }

            Drop(victim);
        }
    }

    /// <summary>The hand of a clock: the oldest URL that has not been used since the hand last passed it.</summary>
    private KeptUrl? Victim(bool needsFile)
    {
        for (var steps = 0; steps < 64 && _ring.First?.Value is { } url; steps++)
        {
            if (!url.IsUsed && (!needsFile || Array.Exists(url.Variants, kept => kept.Entry.File is not null)))
            {
                return url;
            }

            url.IsUsed = false;
            MoveToBack(url);
        }

        return null;
    }

    private void MoveToBack(KeptUrl url)
    {
        _ring.Remove(url.Place);
        _ring.AddLast(url.Place);
    }

    private void Drop(KeptUrl url)
    {
        _urls.TryRemove(url.Key, out _);
        _ring.Remove(url.Place);
        _watches?.Remove(url);
        Array.ForEach(url.Variants, Release);
    }

    private void Release(Kept kept)
    {
        _bytes -= kept.Cost;
        _files -= kept.Entry.File is null ? 0 : 1;
        kept.Entry.Dispose();
    }
}
