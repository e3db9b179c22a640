#!/usr/bin/env bash
# Usage: PREFIX=DIR LIBDIR=DIR [DESTDIR=DIR] install.sh install BUILD | uninstall
# An installation lists its files, so that any checkout can remove it or install over it.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=.packaging/layout.sh
. .packaging/layout.sh

# Not every shell expands the ~ in PREFIX=~/.local.
absolute() { realpath -ms -- "${1/#\~\//$HOME/}"; }

prefix=$(absolute "${PREFIX:-/}")
root=${DESTDIR:+$(absolute "$DESTDIR")}${prefix%/}
libdir=${LIBDIR:-lib}
libdir=${libdir#"${prefix%/}"/}
[[ $libdir =~ ^[[:alnum:]_][[:alnum:]_./+-]*$ && /$libdir/ != */../* ]] ||
  fail "LIBDIR must be a folder under PREFIX with a plain name, such as lib64, not '$libdir'"

# The program looks for its shim from where it really is, and bin may be a link.
place_of() {
  case $1 in
    lib/mpager | lib/mpager/*) realpath -m -- "$root/bin/../$1" ;;
    *) printf '%s\n' "$root/$1" ;;
  esac
}

# A line a file; or a folder that the installation made, which ends in a slash.
manifest=$(place_of lib/mpager/installed-files)

require_writable() {
  local folder=$1
  while [ ! -e "$folder" ]; do
    folder=$(dirname "$folder")
  done
  [ -d "$folder" ] || fail "$folder is not a folder."
  [ -w "$folder" ] ||
    fail "$(id -un) cannot write to $folder. Use sudo, or another place: PREFIX=\$HOME/.local"
}

remove_listed() {
  local entries entry
  mapfile -t entries < <(tac "$manifest")
  for entry in "${entries[@]}"; do
    [[ $entry == */ ]] || rm -f -- "$(place_of "$entry")"
  done
  rm -- "$manifest"
  for entry in "${entries[@]}"; do
    [[ $entry != */ ]] || rmdir -- "$(place_of "${entry%/}")" 2>/dev/null || true
  done
}

copy_and_list() {
  local from=$1 entry place
  local -a entries listed=()
  mapfile -t entries < <(find "$from" -mindepth 1 -printf '%P\n' | LC_ALL=C sort)
  for entry in "${entries[@]}"; do
    place=$(place_of "$entry")
    if [ -d "$from/$entry" ]; then
      require_writable "$place"
    fi
  done
  [ ! -e "$manifest" ] || remove_listed
  for entry in "${entries[@]}"; do
    if [ ! -d "$from/$entry" ]; then
      listed+=("$entry")
    elif [ ! -d "$(place_of "$entry")" ]; then
      listed+=("$entry/")
    fi
  done
  # The list comes first, so that an installation that fails halfway can be removed.
  mkdir -p -- "${manifest%/*}"
  printf '%s\n' "${listed[@]}" >"$manifest"
  for entry in "${listed[@]}"; do
    place=$(place_of "${entry%/}")
    if [[ $entry == */ ]]; then
      mkdir -p -- "$place"
    else
      # A new file, since a running program may have the old one mapped.
      cp -PT --preserve=mode --remove-destination -- "$from/$entry" "$place"
    fi
  done
}

# Only these prefixes are searched by the loader and by systemd.
is_for_this_machine() { [[ -z ${DESTDIR:-} && $EUID == 0 && $prefix =~ ^/(usr(/local)?)?$ ]]; }

case ${1:-} in
  install)
    staged=$(mktemp -d)
    trap 'rm -rf "$staged"' EXIT
    lay_out "$2" "$prefix" "$libdir" "$staged"
    copy_and_list "$staged"
    ! is_for_this_machine || "$here/service.sh" configure
    echo "Installed mpager $(version_in "$2") under ${root:-/}"
    ;;
  uninstall)
    [ -e "$manifest" ] ||
      fail "'make install' has put no mpager under ${root:-/}. Give the same PREFIX as then."
    require_writable "${manifest%/*}"
    ! is_for_this_machine || "$here/service.sh" remove
    remove_listed
    ! is_for_this_machine || "$here/postrm.sh" remove
    echo "Removed mpager from ${root:-/}"
    ;;
  *) fail "usage: $0 install BUILD | uninstall" ;;
esac
if is_for_this_machine; then
  PATH=$PATH:/usr/sbin:/sbin ldconfig ||
    echo "ldconfig failed, so the loader may not find libmpager." >&2
fi
