#!/usr/bin/env bash
# Writes the packages and their checksums to artifacts/release, after installing what that needs. See docs/installing.md.
# ./package.sh makes them all, and ./package.sh deb image only those.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")"
source packaging/common.sh
source packaging/deb.sh
source packaging/image.sh

choices=(deb image linux-x64 linux-arm64 win-x64 osx-arm64 nuget)
choose "$@"

umask 022
build="$PWD/artifacts/build"
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

# Files in the packages are dated as the last commit is.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

# The analyzers have their say in the tests' build. A folder of its own keeps this one out of that one's way.
sdk() {
  dotnet "$@" --configuration Release --artifacts-path "$build" --verbosity quiet -p:RunAnalyzers=false -p:ContinuousIntegrationBuild=true
}

# Sets "native" to the binary that the Debian package and the image share.
build_native() {
  [[ -z ${native:-} ]] || return 0
  need clang zlib1g-dev
  sdk publish src/Larder.Cli --output "$stage/native"
  native="$stage/native/larder"
}

steady_tar() {
  tar --create --sort=name --mtime="@$SOURCE_DATE_EPOCH" --numeric-owner "$@"
}

# copy_documents FOLDER: the manual, laid out so that its links to itself work.
copy_documents() {
  copy_notices "$1"
  cp -r README.md CHANGELOG.md docs deploy "$1"
}

copy_notices() {
  local runtime
  runtime=$(dirname "$(readlink -f "$(command -v dotnet)")")
  install -D -m 644 -t "$1" packaging/THIRD-PARTY.md "$runtime/ThirdPartyNotices.txt"
}

# The program with the .NET runtime. Native AOT only works for the system that compiles it, but ReadyToRun works for any, and shortens the start.
make_archive() {
  local name="larder-$version-$1" is_one_file=true
  # Wine 8 cannot start a single-file program, which could therefore not be checked.
  [[ $1 != win-* ]] || is_one_file=false
  sdk publish src/Larder.Cli --runtime "$1" --self-contained --output "$stage/$name" -p:PublishAot=false -p:PublishReadyToRun=true "-p:PublishSingleFile=$is_one_file"
  copy_documents "$stage/$name"
  cp LICENSE "$stage/$name"
  if [[ $1 == win-* ]]; then
    need zip
    rm -f "$release/$name.zip"
    (cd "$stage" && zip -qrX "$release/$name.zip" "$name")
  else
    steady_tar --owner=0 --group=0 --gzip --file "$release/$name.tar.gz" -C "$stage" "$name"
  fi
}

make_nuget() {
  sdk pack src/Larder.Caching --output "$release"
  sdk pack src/Larder.Caching.Redis --output "$release"
  sdk pack src/Larder.Cli --output "$release"
}

mkdir -p "$release"
find "$release" -type f ! -name "*[-_.]${version}[-_.]*" ! -name larder-image.tar -delete
for package in "${chosen[@]}"; do
  echo "Making $package"
  case $package in
    deb | image | nuget) "make_$package" ;;
    *) make_archive "$package" ;;
  esac
done

cd "$release"
sha256sum -- [Ll]arder* >SHA256SUMS
du -h -- *
