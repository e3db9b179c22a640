#!/usr/bin/env bash
# Usage: demo.sh MPAGER EXAMPLE [ARGUMENT]
# What `make run` shows: SQLite, natively and then under mpager, which is given no budget.
# Where `run` cannot work, it shows the library's example instead.
set -euo pipefail
export LC_ALL=C

mpager=${1:?usage: demo.sh MPAGER EXAMPLE}
example=${2:?usage: demo.sh MPAGER EXAMPLE}

# This may ask for a password, which sudo then remembers.
if ! "$mpager" run --quiet -- true 2>/dev/null; then
  "$mpager" doctor || true
  echo
  echo "A program can still page its own memory with libmpager, as docs/examples/sort_records.cpp does."
  exec "$example" "${@:3}"
fi

work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$work"' EXIT
shop=(sqlite3 -bail -init /dev/null :memory: ".read '$(dirname "$0")/shop.sql'")
TIMEFORMAT='It took %1R s.'

echo "SQLite holds two years of a shop's orders in RAM, and mostly reads the last month's."
echo "Natively:"
time "${shop[@]}" >"$work/native"

# Prints how the run stands every few seconds, until it ends.
watch_run() {
  while sleep 3 && "$mpager" ctl "demo-$$" status >"$work/status" 2>/dev/null; do
    sed -n 's/^run .*, \([0-9]* s\):.*/  after \1:/p; /^RAM saved/s/$/,/p; s/^\(time lost [^ ]*\).*/\1/p' \
      "$work/status" | paste -s -d ' '
  done
}

echo
echo "With: mpager run -- sqlite3 ..."
watch_run &
time "$mpager" run --name "demo-$$" -- "${shop[@]}" >"$work/paged"
wait

if ! cmp "$work/native" "$work/paged"; then
  echo "The output under mpager differs from the native one." >&2
  exit 1
fi
echo "The two outputs are identical."
