using Larder.Storage;

namespace Larder.Upkeep.Scanning;

/// <summary>Deletes what a scan found, wherever it is filed, unless it has changed since. Every method returns how many inodes it freed.</summary>
internal sealed class Sweeper(FileSystem files)
{
    public int Delete(in Scanned found) => Delete(found.Stem, found.Version);

    public int Delete(Stem stem, long version)
    {
        var (header, data) = (stem.HeaderPath, stem.DataPath);
        var (headerStamp, dataStamp) = (files.Stat(header), files.Stat(data));
        return Scanned.VersionOf(headerStamp, dataStamp) == version ? Delete(header, headerStamp) + Delete(data, dataStamp) : 0;
    }

    /// <summary>Deletes only one of the two files.</summary>
    public int DeleteOne(in Scanned found, bool body) =>
        Scanned.VersionOf(files.Stat(found.Stem.HeaderPath), files.Stat(found.Stem.DataPath)) != found.Version ? 0
        : body ? Delete(found.Stem.DataPath, found.DataStamp) : Delete(found.Stem.HeaderPath, found.HeaderStamp);

    public int Prune(Stem stem) => Prune(stem.Layout.Root, Path.GetDirectoryName(stem.HeaderPath)!);

    /// <summary>Removes a folder and those above it while they are empty, and a Vary index with the folder of its variants.</summary>
    public int Prune(string root, string folder)
    {
        var freed = 0;
        for (; folder.Length > root.Length && files.DeleteFolder(folder); folder = Path.GetDirectoryName(folder)!)
        {
            freed++;
            if (folder.EndsWith(Layout.VarySuffix, StringComparison.Ordinal) && folder[..^Layout.VarySuffix.Length] + Layout.HeaderSuffix is var index &&
                files.Stat(index) is { IsFile: true } stamp && HeaderFile.Read(files, index).Index is not null)
            {
                freed += Delete(index, stamp);
            }
        }

        return freed;
    }

    private int Delete(string path, FileStamp? stamp) => stamp is { IsFile: true } && files.Delete(path) ? 1 : 0;
}
