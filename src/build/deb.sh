#!/usr/bin/env bash
# Writes a Debian package for each CPU, from config/deploy/debian/.
set -euo pipefail
umask 022
NAME=basil-jwks-bridge

if ! command -v dpkg-deb >/dev/null; then
  echo "error: building the package needs dpkg-deb; install the package dpkg" >&2
  exit 1
fi
version=$(node --print "require('./package.json').version")
root=$(mktemp --directory)
trap 'rm -r "$root"' EXIT
chmod 755 "$root"

# Writes standard input to a path in the package.
put() { install -D --mode=644 /dev/stdin "$root/$1"; }
fill_in() { sed "s/@VERSION@/$version/; s/@DATE@/$(date --rfc-email)/" "config/deploy/debian/$1"; }

# Prints a command's help as a section of the man page, and then that of each subcommand.
man_sections() {
  local help subcommand
  help=$(node dist/$NAME.mjs "$@" --help)
  echo ".SH ${*:-description}" | tr '[:lower:]' '[:upper:]'
  sed --regexp-extended --file=config/deploy/debian/help-to-man.sed <<<"$help"
  for subcommand in $(sed -nE '/^Commands:/,/^$/ s/^  ([a-z-]+).*/\1/p' <<<"$help"); do
    [[ $subcommand == help ]] || man_sections "$@" "$subcommand"
  done
}

# Installing the package must open no port.
sed 's/^enable = true/enable = false/' config/bridge.toml | put usr/share/$NAME/bridge.toml
put usr/share/$NAME/forward-auth.toml <config/forward-auth.toml
install -D --mode=644 -t "$root/usr/share/$NAME/guards" config/guards/*
install config/deploy/debian/restart-units "$root/usr/share/$NAME"
mkdir -p "$root"/{DEBIAN,etc/$NAME}
# A search of PATH would find an old copy in /usr/local/bin first.
put_unit() {
  sed -E 's|^(Exec\w+)=/usr/bin/env |\1=/usr/bin/|' "${@:2}" | put "usr/lib/systemd/system/$1.service"
}
install -D --mode=644 -t "$root/usr/lib/systemd/system" config/deploy/*.socket
put_unit $NAME config/deploy/$NAME.service
put_unit $NAME-forward-auth config/deploy/$NAME-forward-auth.service
put_unit $NAME-forward-auth-backup config/deploy/{$NAME-forward-auth.service,forward-auth-backup.conf}
{ fill_in man-head && man_sections; } | gzip -9n | put usr/share/man/man1/$NAME.1.gz
fill_in changelog | gzip -9n | put usr/share/doc/$NAME/changelog.gz
# Laid out as in the repository, so that the manual's links lead to the sample files.
find ./*.md docker-compose.yml docs config -regextype egrep \
  -regex '.*/(debian|guards|node_modules|target|__pycache__|\.[^/]+)' -prune -o -type f -print |
  while read -r file; do put "usr/share/doc/$NAME/$file" <"$file"; done
ln -s ../../../$NAME/guards "$root/usr/share/doc/$NAME/config/guards"
ln -s ../../common-licenses/Apache-2.0 "$root/usr/share/doc/$NAME/LICENSE"
put usr/share/lintian/overrides/$NAME <config/deploy/debian/lintian-overrides
install config/deploy/debian/{preinst,postinst,prerm,postrm} "$root/DEBIAN"

# The manual names the package with a wildcard, which must match no older one.
rm -f dist/${NAME}_*.deb
for arch in amd64 arm64; do
  bash src/build/executable.sh "${arch/amd64/x64}" "$root/usr/bin/$NAME"
  # Debian wants a pointer in place of each copy of the Apache licence.
  sed '/TERMS AND CONDITIONS FOR USE, REPRODUCTION/,/END OF TERMS AND CONDITIONS/c\
   The terms are in /usr/share/common-licenses/Apache-2.0.' \
    config/deploy/debian/copyright dist/build/executable-notices.txt | put usr/share/doc/$NAME/copyright
  (cd "$root" && find usr -type f -exec md5sum {} +) | put DEBIAN/md5sums
  size=$(du --summarize --apparent-size -k "$root" | cut -f1)
  fill_in control | sed "s/@ARCH@/$arch/; s/@SIZE@/$size/" | put DEBIAN/control
  # Not the default, xz, which is several times slower on a file this large.
  dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "dist/${NAME}_${version}_$arch.deb"
done
