#!/usr/bin/env bash
# Puts the single file and Bun's runtime into one executable.
# Usage: executable.sh [x64|arm64 OUTPUT]. The default is this machine's CPU.
set -euo pipefail

BUN_VERSION=1.5.0
# No package of that version has Bun's licence page, so it comes from the nearest that does.
LICENSE_VERSION=1.4.5

fail() {
  echo "error: $*" >&2
  exit 1
}

# Prints the package's folder. Bun is no dev dependency, so that `npm ci` stays light.
fetch_package() {
  local prefix=.cache/${1#@oven/}-$2
  # --force, because the package may be for another CPU.
  [[ -d $prefix/node_modules/$1 ]] ||
    npm install --prefix "$prefix" --force --ignore-scripts --omit=optional --loglevel=error "$1@$2" >&2
  echo "$prefix/node_modules/$1"
}

# Prints the path of Bun for a CPU. It ends up in what we ship, so its hash is pinned too.
fetch_bun() {
  local name sha256 folder
  case $1 in
    x64) name=bun-linux-x64 sha256=323303f7f3d43ff465f76d452a6a3a4a95c1493f76a4441b3f819f9a4e197f63 ;;
    arm64) name=bun-linux-aarch64 sha256=7f88e16aa5cf5a683d25b6896d10f1c9bd3d3c060055f668c309904da4d04a29 ;;
    *) fail "the executable is built on x64 or arm64; elsewhere, use npm run bundle" ;;
  esac
  folder=$(fetch_package "@oven/$name" $BUN_VERSION)
  if ! sha256sum --check --status <<<"$sha256  $folder/bin/bun"; then
    rm -r "$folder"
    fail "@oven/$name@$BUN_VERSION is not the file that was pinned; check npm's registry, and try again"
  fi
  echo "$folder/bin/bun"
}

[[ $(uname) == Linux ]] || fail "the executable is built on Linux; elsewhere, use npm run bundle"
shopt -s inherit_errexit
host_cpu=$(node --print process.arch)
cpu=${1:-$host_cpu}
bun=$(fetch_bun "$host_cpu")
runtime=$(fetch_bun "$cpu")
license_page=$(fetch_package bun-types $LICENSE_VERSION)/docs/project/license.mdx

cat dist/build/notices.txt - "$license_page" >dist/build/executable-notices.txt <<EOF

==== Bun $BUN_VERSION (MIT, with libraries under the LGPL and other licences) ====

Its source and licence are at https://github.com/oven-sh/bun, under the tag bun-v$BUN_VERSION.
To use a changed copy of its LGPL libraries, build Bun with it, and have that Bun run the bridge's
single file, which "npm run bundle" makes. Bun's licence page follows, from bun-types $LICENSE_VERSION.

EOF
cat >dist/build/entry.mjs <<'EOF'
import notices from './executable-notices.txt';
const fail = (error) => error.code === 'EPIPE' || (console.error(`error: ${error.message}`), process.exit(1));
if (process.argv[2] === '--licenses') process.stdout.on('error', fail).write(notices);
else import('../basil-jwks-bridge.mjs');
EOF

# Bytecode starts sooner and keeps less in memory.
# With autoload, a file in the working directory could change the settings, or run code.
DO_NOT_TRACK=1 "$bun" build --compile --bytecode --format=esm \
  --target="bun-linux-$cpu" --compile-executable-path="$runtime" \
  --no-compile-autoload-{dotenv,bunfig,tsconfig,package-json} \
  dist/build/entry.mjs --outfile "${2:-dist/basil-jwks-bridge}"
