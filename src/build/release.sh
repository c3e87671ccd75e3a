#!/usr/bin/env bash
# Puts every file of a release into release/, after `npm run deb` has built the packages.
set -euo pipefail
NAME=basil-jwks-bridge
version=$(node --print "require('./package.json').version")
prefix=release/$NAME-$version

rm -rf release
mkdir release
cp dist/${NAME}_"$version"_{amd64,arm64}.deb release
cp dist/$NAME.mjs "$prefix.mjs"
# Taken from the packages, so that both forms have the same bytes.
for arch in amd64 arm64; do
  dpkg-deb --fsys-tarfile "release/${NAME}_${version}_$arch.deb" |
    tar --extract --to-stdout ./usr/bin/$NAME | install /dev/stdin "$prefix-linux-$arch"
done
# The executables' notices only name these licences. The Debian package points to Debian's own copies.
{
  cat dist/build/executable-notices.txt
  for text in $(grep -o '/usr/share/common-licenses/.*' config/deploy/debian/copyright); do
    printf '\n==== The text of %s ====\n\n' "${text##*/}"
    cat "$text"
  done
} >"$prefix-licenses.txt"
npm pack --loglevel=error --pack-destination release >/dev/null

# --omit=dev would also drop what both a dev tool and the product use, so npm gets a copy with no dev tools.
copy=$(mktemp --directory)/$NAME
trap 'rm -r "${copy%/*}"' EXIT
install -D --mode=644 -t "$copy" package.json package-lock.json
npm --prefix "$copy" pkg delete devDependencies
npm --prefix "$copy" install --package-lock-only --ignore-scripts --no-audit --loglevel=error >/dev/null
# npm does not know that the executables also have Bun inside.
bun_version=$(sed -n 's/^BUN_VERSION=//p' src/build/executable.sh)
npm --prefix "$copy" sbom --package-lock-only --sbom-format=cyclonedx | node --eval '
  const [sbom, version] = [JSON.parse(fs.readFileSync(0)), process.argv[1]];
  sbom.components.push({ type: "platform", name: "bun", version, purl: `pkg:npm/bun@${version}` });
  console.log(JSON.stringify(sbom, undefined, 2));
' "$bun_version" >"$prefix.cdx.json"

(cd release && sha256sum $NAME* | tee SHA256SUMS)
