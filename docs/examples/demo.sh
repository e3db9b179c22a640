#!/usr/bin/env bash
# Usage: demo.sh MPAGER EXAMPLE [ARGUMENT]
# What `make run` shows: GNU sort, natively and then under the pager in a part of the memory.
# Where `run` cannot work, it shows the library's example instead. SUDO=no forbids sudo.
set -euo pipefail
export LC_ALL=C

mpager=${1:?usage: demo.sh MPAGER EXAMPLE}
example=${2:?usage: demo.sh MPAGER EXAMPLE}
readonly budget_mib=64

as_root=()
if ((EUID != 0)) && [ "${SUDO:-}" != no ] && ! "$mpager" doctor >/dev/null 2>&1 &&
  command -v sudo >/dev/null; then
  echo "Paging another program needs root, so this tries sudo. sort itself runs as $(id -un)."
  if sudo true; then
    as_root=(sudo)
  fi
fi
if ! diagnosis=$("${as_root[@]}" "$mpager" doctor 2>&1); then
  printf '%s\n\n' "$diagnosis"
  echo "A program can still page its own memory with libmpager, as docs/examples/sort_records.cpp does."
  exec "$example" "${@:3}"
fi

work=$(mktemp -d /var/tmp/mpager-demo-XXXXXX)
trap 'rm -rf "$work"' EXIT

now_ms() { echo $((${EPOCHREALTIME/./} / 1000)); }
# By its indentation, since each process has some of the same keys.
statistic() { grep -oP "^  \"$1\":\s*\K[0-9]+" "$work/stats.json"; }
print_row() { printf '  %-14s %4d MiB %4d.%02d s\n' "$1" "$2" $(($3 / 1000)) $(($3 % 1000 / 10)); }

# Follows a process to its end, and prints the most RAM that it held.
peak_mib_of() {
  local kib peak_kib=0
  while kib=$(grep -oP '^VmHWM:\s*\K[0-9]+' "/proc/$1/status" 2>/dev/null); do
    peak_kib=$kib
    sleep 0.01
  done
  echo $((peak_kib / 1024))
}

awk 'BEGIN {
  for (i = 0; i < 10000; i++) {
    record = sprintf("%09d %0990d", rand() * 1e9, i)
    for (doubling = 0; doubling < 4; doubling++) record = record record
    print record
  }
}' >"$work/input"
sort_input=(env LC_ALL=C sort -S 400M "$work/input")
echo "Sorting $(($(stat -c %s "$work/input") >> 20)) MiB of text natively, then with:"
echo "  mpager run --memory ${budget_mib}M -- sort -S 400M input"

start=$(now_ms)
"${sort_input[@]}" >"$work/native" &
native_mib=$(peak_mib_of $!)
wait $!
native_ms=$(($(now_ms) - start))

start=$(now_ms)
"${as_root[@]}" "$mpager" run --memory "${budget_mib}M" --quiet --stats "$work/stats.json" \
  -- "${sort_input[@]}" >"$work/paged"
paged_ms=$(($(now_ms) - start))

if ! cmp "$work/native" "$work/paged"; then
  echo "The output under mpager differs from the native one." >&2
  exit 1
fi

paged_mib=$(($(statistic peak_total_bytes) >> 20))
echo
echo "The two outputs are identical."
print_row native "$native_mib" "$native_ms"
print_row "under mpager" "$paged_mib" "$paged_ms"
echo "Memory saved: $((native_mib - paged_mib)) MiB, with the pager's own RAM counted."
echo "Faults: $(statistic hard_faults) hard, $(statistic soft_faults) soft," \
  "$(statistic first_touch_faults) first touches."
