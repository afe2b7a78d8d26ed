# shellcheck shell=bash
# What the scripts share. Sourcing it moves to the top of the project.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
PATH=$PATH:/usr/sbin:/sbin

library_packages=(
  libssl-dev zlib1g-dev libxml2-dev libjansson-dev libblkid-dev libext2fs-dev libnbd-dev
  libfuse3-dev libelf-dev libarchive-dev liblzma-dev libzstd-dev libcurl4-openssl-dev libxxhash-dev
  libncurses-dev
)
# shellcheck disable=SC2034
build_packages=(gcc libc6-dev cmake ninja-build pkg-config dpkg-dev file "${library_packages[@]}")

# Prints the comment at the top of the script.
usage() {
  sed -n '2,/^[^#]/s/^# \?//p' "scripts/${0##*/}" >&2
  exit 2
}

step() { printf '\n== %s\n' "$*"; }

# Needs root only when something is missing.
install_packages() {
  local package missing=() as_root=()
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu. Make sure that you have the likes of: $*"
    return
  fi
  for package in "$@"; do
    dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  step "Installing ${missing[*]}"
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# build NAME [CMAKE OPTION...] builds in build/NAME.
build() {
  step "Building build/$1"
  cmake -S . -B "build/$1" -G Ninja --log-level=WARNING "${@:2}" >/dev/null
  cmake --build "build/$1" | { grep -v '^\[[0-9]*/[0-9]*\]' || true; }
}
