#!/usr/bin/env bash
# Runs every test, after installing the programs that they need. The last line is "N passed, N failed".
# "./test.sh quick" installs nothing, and runs the tests of the engine and the command that need no outside program.
set -euo pipefail
cd "$(dirname "$0")"

# Each program that a test runs, or file that it needs, with the Debian package that has it.
needs=(
  apache2:apache2 htcacheclean:apache2-utils nginx:nginx-light redis-server:redis-server haproxy:haproxy varnishd:varnish
  chromium:chromium strace:strace curl:curl aria2c:aria2 promtool:prometheus systemd-analyze:systemd
  node:nodejs npm:npm git:git apt-get:apt python3:python3 script:bsdutils ip:iproute2 openssl:openssl chrt:util-linux
  php:php-cli mariadbd:mariadb-server-core /etc/mime.types:media-types '/usr/lib/apache2/modules/libphp*.so:libapache2-mod-php'
  '/usr/lib/php/*/mysqli.so:php-mysql' '/usr/lib/php/*/pdo_sqlite.so:php-sqlite3' '/usr/lib/php/*/dom.so:php-xml'
  /usr/share/wordpress/wp-load.php:wordpress /usr/share/wordpress/wp-content/themes/twentytwentyone:wordpress-theme-twentytwentyone
  /usr/share/mediawiki/index.php:mediawiki
)

is_installed() {
  if [[ $1 == /* ]]; then
    compgen -G "$1" >/dev/null
  else
    PATH="$PATH:/usr/sbin:/sbin" command -v "$1" >/dev/null
  fi
}

install_missing() {
  local missing=() need as_root=()
  for need in "${needs[@]}"; do
    is_installed "${need%%:*}" || missing+=("${need##*:}")
  done
  ((${#missing[@]})) || return 0
  if ! command -v apt-get >/dev/null; then
    echo "The tests need the equivalents of these Debian packages: ${missing[*]}" >&2
    return 1
  fi

  echo "Installing Debian packages that the tests need: ${missing[*]}"
  ((EUID == 0)) || as_root=(sudo)
  # Debian starts a server when it is installed. The tests start their own, on loopback.
  if [[ ! -e /usr/sbin/policy-rc.d ]]; then
    printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin /usr/sbin/policy-rc.d
    # shellcheck disable=SC2064
    trap "${as_root[*]} rm -f /usr/sbin/policy-rc.d" EXIT
  fi
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Next.js needs Node.js 20.9, and Debian 12 has 18. The tests prefer a copy in artifacts/node.
install_recent_node() {
  [[ -x artifacts/node/bin/node ]] && return
  printf '20.9\n%s\n' "$(node --print process.versions.node)" | sort --version-sort --check=quiet && return
  if ! command -v micromamba >/dev/null; then
    echo "The tests need Node.js 20.9 or later. Install it, or install micromamba, with which this script fetches conda-forge's." >&2
    return 1
  fi

  micromamba create --yes --quiet --prefix "$PWD/artifacts/node" --override-channels --channel conda-forge 'nodejs>=22'
}

export DOTNET_CLI_TELEMETRY_OPTOUT=1 DOTNET_NOLOGO=1
case ${1:-} in
  '')
    (install_missing)
    install_recent_node
    export LARDER_TESTS_REQUIRE_ALL=1
    projects=(tests/*.Tests)
    options=()
    filter=(cat)
    dotnet build Larder.slnx --verbosity quiet --disable-build-servers -warnaserror
    ;;
  quick)
    export LARDER_TESTS_QUICK=1 LARDER_TESTS_REQUIRE_ALL=0
    projects=(tests/Larder.Caching.Tests tests/Larder.Cli.Tests)
    # A test skips itself when it asks for a program, which the fixture of these comparisons cannot do.
    options=(-namespace- Larder.Cli.Tests.Differential)
    filter=(sed '/\[SKIP\]$/{N;d;}')
    for project in "${projects[@]}"; do
      dotnet build "$project" --verbosity quiet -nodeReuse:false -p:RunAnalyzers=false
    done
    ;;
  # "--install PROGRAM:PACKAGE..." only installs, these too.
  --install)
    needs+=("${@:2}")
    install_missing
    install_recent_node
    exit
    ;;
  *)
    echo "Usage: ./test.sh [quick]" >&2
    exit 2
    ;;
esac

# Leaves the runner's report and its exit status in artifacts/tests.
run_project() {
  local name status=0
  name=$(basename "$1")
  rm -f "artifacts/tests/$name".{xml,status}
  dotnet "$1/bin/Debug/net10.0/$name.dll" -noLogo -noColor -longRunning 120 -xml "artifacts/tests/$name.xml" "${options[@]}" | "${filter[@]}" || status=$?
  echo "$status" >"artifacts/tests/$name.status"
}

mkdir -p artifacts/tests
if [[ ${1:-} == quick ]]; then
  # Side by side, since they mostly wait for sockets. In the background they would ignore Ctrl-C.
  { run_project "${projects[0]}" >&3 | run_project "${projects[1]}"; } 3>&1
else
  for project in "${projects[@]}"; do
    run_project "$project"
  done
fi

passed=0 failed=0
for project in "${projects[@]}"; do
  results="artifacts/tests/$(basename "$project")"
  totals=$(grep -so '<assembly [^>]*>' "$results.xml" || true)
  count() { sed -n "s/.* $1=\"\([0-9]*\)\".*/\1/p" <<<"$totals" | grep . || echo 0; }
  bad=$(count failed)
  # A runner that crashed has failed, whatever it counted.
  [[ $(<"$results.status") == 0 ]] || ((bad > 0)) || bad=1
  passed=$((passed + $(count passed))) failed=$((failed + bad))
done

echo "$passed passed, $failed failed"
((failed == 0))
