using Microsoft.Extensions.Primitives;

namespace Larder.Rules;

/// <summary>One header field with all of its lines.</summary>
internal readonly record struct Field(string Name, StringValues Values);

/// <summary>Header fields in their order of arrival. Names keep their case and are compared without it.</summary>
internal sealed class Fields
{
    // Not a list, which would be one more object to fetch from memory on a hit.
    private Field[] _items;

    public Fields(int capacity = 0) => _items = capacity == 0 ? [] : new Field[capacity];

    public Fields(IEnumerable<KeyValuePair<string, StringValues>> headers)
        : this(8)
    {
        foreach (var (name, values) in headers)
        {
            Add(new(name, values));
        }
    }

    public int Count { get; private set; }

    /// <summary>The lines of a field; none if it is absent. Setting none removes it.</summary>
    public StringValues this[string name]
    {
        get => IndexOf(name) is >= 0 and var at ? _items[at].Values : default;
        set
        {
            var at = IndexOf(name);
            if (at >= 0 && value.Count == 0)
            {
                _items.AsSpan((at + 1)..Count).CopyTo(_items.AsSpan(at));
                _items[--Count] = default;
            }
            else if (at >= 0)
            {
                _items[at] = _items[at] with { Values = value };
            }
            else if (value.Count > 0)
            {
                Add(new(name, value));
            }
        }
    }

    public static bool SameName(string a, string b) => a.Length == b.Length && string.Equals(a, b, StringComparison.OrdinalIgnoreCase);

    public bool Contains(string name) => IndexOf(name) >= 0;

    /// <summary>The first line of a field that should have only one.</summary>
    public string? First(string name) => this[name] is { Count: > 0 } values ? values[0] : null;

    public void Append(string name, string value)
    {
        var at = IndexOf(name);
        if (at < 0)
        {
            Add(new(name, value));
        }
        else
        {
            _items[at] = _items[at] with { Values = StringValues.Concat(_items[at].Values, value) };
        }
    }

    public void Remove(string name) => this[name] = default;

    public Fields Clone()
    {
        var copy = new Fields(Count + 2) { Count = Count };
        _items.AsSpan(0, Count).CopyTo(copy._items);
        return copy;
    }

    public ArraySegment<Field>.Enumerator GetEnumerator() => new ArraySegment<Field>(_items, 0, Count).GetEnumerator();

    private void Add(Field field)
    {
        if (Count == _items.Length)
        {
            Array.Resize(ref _items, Math.Max(1, 2 * Count));
        }

        _items[Count++] = field;
    }

    private int IndexOf(string name)
    {
        for (var i = 0; i < Count; i++)
        {
            if (SameName(_items[i].Name, name))
            {
                return i;
            }
        }

        return -1;
    }
}
