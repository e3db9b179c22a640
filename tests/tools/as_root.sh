# Sourced by the scripts that page other programs.
# shellcheck shell=bash

# Usage: choose_as_root NOTICE
# Sets `as_root` to sudo if that is needed and works, and else to nothing. SUDO=no forbids it.
# shellcheck disable=SC2034 # the caller reads it
choose_as_root() {
  as_root=()
  if ((EUID != 0)) && [ "${SUDO:-}" != no ] && command -v sudo >/dev/null; then
    echo "$1"
    if sudo true; then
      as_root=(sudo)
    fi
  fi
}
