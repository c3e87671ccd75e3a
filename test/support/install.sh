# Shared by the install scripts. Whatever is not a Debian package goes into .cache/.
set -euo pipefail
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
CACHE=$ROOT/.cache
mkdir -p "$CACHE"

require() {
  local tool
  for tool in "$@"; do
    command -v "$tool" >/dev/null || { echo "error: $tool is not on PATH; install it" >&2; exit 1; }
  done
}

apt_install() {
  local package missing=() sudo=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *'ok installed' ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID != 0)); then
    sudo=(sudo)
    # In the background, a question for the password would wait for ever.
    [[ -t 0 ]] || sudo+=(--non-interactive)
  fi
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

pip_install() {
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  [[ -x $CACHE/venv/bin/pip ]] || python3 -m venv "$CACHE/venv"
  "$CACHE/venv/bin/pip" install --quiet --disable-pip-version-check "$@"
}

# Usage: npm_install PACKAGE VERSION...
# No install script runs, as on npm 12. With REAL_PACKAGE set, that package is installed under the name.
npm_install() {
  local version folder spec
  for version in "${@:2}"; do
    folder=$CACHE/$1$version
    spec=$1@${REAL_PACKAGE:+npm:$REAL_PACKAGE@}$version
    mkdir -p "$folder"
    # .ci/run may ask for a Node while its background installs do.
    (
      flock 9
      [[ $(cat "$folder/installed" 2>/dev/null) != "$spec" ]] || exit 0
      rm -rf "$folder"/{installed,node_modules,package.json,package-lock.json}
      npm install --ignore-scripts --loglevel=error --prefix "$folder" "$spec" >/dev/null
      echo "$spec" >"$folder/installed"
    ) 9<"$folder"
  done
}

# The package "node" gets its program by an install script, so take the package that holds it.
node_install() {
  REAL_PACKAGE=node-$(node -p 'process.platform + "-" + process.arch') npm_install node "$@"
}

# Usage: conda_install FOLDER PACKAGE=VERSION...
conda_install() {
  local folder=$CACHE/$1
  [[ $(cat "$folder/packages" 2>/dev/null) != "${*:2}" ]] || return 0
  require micromamba
  rm -rf "$folder"
  micromamba create --quiet --yes --prefix "$folder" --override-channels -c conda-forge "${@:2}"
  echo "${*:2}" >"$folder/packages"
}

kubernetes_install() {
  conda_install kubernetes kubernetes-{server,node,client}=1.34.3 etcd=3.4.16
}

# Unpacks a program of another Debian release with its libraries, and gives .cache/FOLDER/bin/PACKAGE.
# Usage: debian_unpack FOLDER RELEASE PACKAGE
debian_unpack() {
  local folder=$CACHE/$1 mirror deb
  [[ ! -x $folder/bin/$3 ]] || return 0
  rm -rf "$folder"
  mkdir -p "$folder"/{bin,apt/{lists,archives}/partial}
  mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m1 '/debian/$')
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $2 main" >"$folder/apt/sources.list"
  local apt=(
    apt-get -qq -o "Dir::State=$folder/apt" -o Dir::State::status=/dev/null -o "Dir::Cache=$folder/apt"
    -o "Dir::Etc::SourceList=$folder/apt/sources.list" -o Dir::Etc::SourceParts=/dev/null
    -o Acquire::Languages=none -o APT::Sandbox::User=root
  )
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends --yes "$3"
  for deb in "$folder"/apt/archives/*.deb; do dpkg-deb --extract "$deb" "$folder"; done
  rm -r "$folder/apt"
  local libraries
  libraries=$(echo "$folder"/usr/lib/*-linux-gnu)
  install /dev/stdin "$folder/bin/$3" <<RUN
#!/bin/sh
exec $(echo "$libraries"/ld-linux*) --library-path $libraries $folder/usr/sbin/$3 "\$@"
RUN
}
