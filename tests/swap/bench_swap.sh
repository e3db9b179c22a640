#!/usr/bin/env bash
# Usage: bench_swap.sh BUILD SCALE PROGRAM...
# Compares mpager with the kernel's swap and zswap in the same RAM. docs/benchmarks.md has the method.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
build=$(realpath "$1") scale=$2
shift 2

# The guest sees this folder alone.
folder=$build/swap/job
rm -rf "$folder" && mkdir -p "$folder"
cp -r "$build/mpager" "$build/libmpager-shim.so" "$here/measure.sh" "$here/../workloads/programs" "$folder"
for program; do
  mkdir "$folder/$program"
  "$folder/programs/prepare.sh" "$program" "$scale" "$folder/$program" >"$folder/$program/command"
done

"$here/guest.sh" "$build/swap/guest" "$folder" "$folder/measure.sh" "$folder" "$@" |
  tee "$build/swap/runs" >&2

awk '
  function ratio(name, ours, theirs) {
    if (theirs == "" || theirs == "-" || ours == "") return ""
    # A count of nothing is taken as one, so that the mean exists.
    value = name == "time" ? ours / theirs : (ours > 0 ? ours : 1) / (theirs > 0 ? theirs : 1)
    logs[way, name] += log(value)
    counted[way, name]++
    return sprintf("%.2f", value)
  }
  function mean(name) {
    return counted[way, name] ? sprintf("%.2f", exp(logs[way, name] / counted[way, name])) : ""
  }
  BEGIN {
    label["mpager"] = "mpager"; label["swap"] = "swap"; label["lz4"] = "zswap, LZ4"; label["zstd"] = "zswap, zstd"
    row = "| %-14s | %-11s | %7s | %7s | %10s | %7s | %7s | %6s | %6s | %7s | %5s |\n"
    print "\nThe last four columns are mpager as a ratio to that row. Times need KVM.\n"
    printf row, "program", "way", "RAM MiB", "faults", "disk waits", "written", "seconds", "faults", "waits", "written", "time"
    printf row, "---", "---", "--:", "--:", "--:", "--:", "--:", "--:", "--:", "--:", "--:"
  }
  !($2 in label) { next }
  { way = $2 }
  way == "mpager" { faults = $4; waits = $5; written = $6; seconds = $7; has_failed += $3 == "failed" }
  $3 == "failed" { printf row, $1, label[way], "failed", "", "", "", "", "", "", "", ""; next }
  {
    is_rival = way != "mpager"
    printf row, $1, label[way], sprintf("%.1f", $3 / 2^20), $4, $5, $6, $7 == "-" ? "" : sprintf("%.2f", $7),
      is_rival ? ratio("faults", faults, $4) : "", way == "swap" ? ratio("waits", waits, $5) : "",
      way == "swap" ? ratio("written", written, $6) : "", is_rival ? ratio("time", seconds, $7) : ""
  }
  END {
    for (n = 1; n <= split("swap lz4 zstd", ways); n++) {
      way = ways[n]
      printf row, "geometric mean", label[way], "", "", "", "", "", mean("faults"), mean("waits"), mean("written"), mean("time")
    }
    exit has_failed > 0
  }' "$build/swap/runs"
