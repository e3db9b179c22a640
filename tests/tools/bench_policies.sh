#!/usr/bin/env bash
# Usage: bench_policies.sh MPAGER (FOLDER | FILE | FILE:FORMAT)...
# Scores policies by their misses over LRU's, at 10%, 30% and 50% of each trace's pages.
# POLICIES, a list of SPECs, picks some. SIM_OPTIONS go to `mpager sim`, for LRU too.
set -euo pipefail
export LC_ALL=C

fail() {
  echo "bench-policies: $1" >&2
  exit 2
}

(($# >= 2)) || fail "name the traces: make bench-policies TRACES=folder"
mpager=$1
shift
read -ra sim_options <<<"${SIM_OPTIONS:-}"
files=()
formats=()
baseline=""

# Prints the misses at each capacity.
misses() {
  "$mpager" sim --format "$2" --policy "$3" --capacity 10%,30%,50% --json \
    "${sim_options[@]}" -- "$1" |
    sed -nE 's/^ *"misses": ([0-9]+),?$/\1/p' | tr '\n' ' '
}

add_trace() {
  local counts
  counts=$(misses "$1" "$2" lru) || return
  files+=("$1")
  formats+=("$2")
  baseline+=$counts
}

for source in "$@"; do
  if [[ -d $source ]]; then
    for file in "${source%/}"/*; do
      if [[ -f $file ]] && ! add_trace "$file" auto; then
        echo "bench-policies: leaving that file out" >&2
      fi
    done
  elif [[ ! -e $source && $source == *:* ]]; then
    add_trace "${source%:*}" "${source##*:}"
  else
    add_trace "$source" auto
  fi
done
((${#files[@]} > 0)) || fail "there is no trace in: $*"

policies=()
IFS=', ' read -ra policies <<<"${POLICIES:-}"
if ((${#policies[@]} == 0)); then
  # Those that need a chain or a graph fail on a bare trace.
  for policy in $("$mpager" policies | grep -oE '^[^ ]+'); do
    if "$mpager" sim - --policy "$policy" --capacity 1 <<<1 >/dev/null 2>&1; then
      policies+=("$policy")
    fi
  done
fi

echo "Misses relative to LRU, in ${#files[@]} traces at 3 capacities; lower is better."
printf '%-24s %7s %7s %7s  %s\n' policy score best worst "worst case"
status=0
for policy in "${policies[@]}"; do
  counts=""
  for at in "${!files[@]}"; do
    if ! counts+=$(misses "${files[at]}" "${formats[at]}" "$policy"); then
      status=1
      continue 2
    fi
  done
  printf '%s\n' "$policy" "$baseline" "$counts" "${files[@]##*/}" | awk '
    NR == 1 { policy = $0 }
    NR == 2 { split($0, baseline) }
    NR == 3 { cells = split($0, counts) }
    NR > 3 { names[NR - 4] = $0 }
    END {
      for (cell = 1; cell <= cells; cell++) {
        # A warm-up can leave no misses.
        ratio = (counts[cell] ? counts[cell] : 1) / (baseline[cell] ? baseline[cell] : 1)
        logs += log(ratio)
        if (cell == 1 || ratio < best) best = ratio
        if (cell == 1 || ratio > worst) { worst = ratio; at = cell - 1 }
      }
      printf "%-24s %7.3f %7.3f %7.3f  %s at %d%%\n", policy, exp(logs / cells), best, worst,
             names[int(at / 3)], 10 + 20 * (at % 3)
    }'
done
exit "$status"
