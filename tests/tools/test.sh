#!/usr/bin/env bash
# Usage: test.sh BUILD [TEST_OPTION...]
# Runs the tests with the privilege that paging needs, if it can be had.
set -euo pipefail
# shellcheck source=tests/tools/as_root.sh
. "$(dirname "$0")/as_root.sh"

build=${1:?usage: test.sh BUILD [TEST_OPTION...]}
shift
choose_as_root \
  "The paging tests need root, so this tries sudo. 'make test SUDO=no' skips them instead."

# sudo would drop these.
settings=()
for name in "${!MPAGER_@}"; do
  settings+=("$name=${!name}")
done
exec "${as_root[@]}" env "${settings[@]}" "$build/mpager-tests" "$@"
