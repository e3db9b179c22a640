# Sourced by the scripts that page other programs.
# shellcheck shell=bash

# Usage: choose_as_root MPAGER NOTICE
# Sets `as_root` to sudo if that is needed and works, and else to nothing. SUDO=no forbids it.
# shellcheck disable=SC2034 # the caller reads it
choose_as_root() {
  as_root=()
  if ((EUID != 0)) && [ "${SUDO:-}" != no ] && ! "$1" doctor >/dev/null 2>&1 &&
    command -v sudo >/dev/null; then
    echo "$2"
    if sudo true; then
      as_root=(sudo)
    fi
  fi
}
