#!/usr/bin/env bash
# Usage: measure.sh FOLDER PROGRAM...
# For the guest alone: it changes swap, zswap and cgroups. Runs each program natively, under mpager in
# half its footprint, and under the kernel's swap in all the RAM that mpager then took.
# Prints a line a run: program, way, RAM, faults, waits for the disk, pages written, seconds.
set -euo pipefail
if [ -z "${HAS_KVM:-}" ]; then
  echo "measure.sh: this is for the guest; run 'make bench-swap'" >&2
  exit 2
fi
folder=$1
shift
group=/sys/fs/cgroup/job
zswap=/sys/module/zswap/parameters

column_of() { awk -v column="$2" '{ print $column }' "/sys/block/$1/stat"; }
statistic() { awk -v key="\"$1\":" '$1 == key { print $2 + 0; exit }' /tmp/stats; }

# Usage: run DISK LIMIT COMMAND...; sets peak, faults, reads, written and seconds.
run() {
  local disk=$1 limit=$2 start
  shift 2
  mkdir $group
  echo "$limit" >$group/memory.max
  reads=$(column_of "$disk" 1) written=$(column_of "$disk" 7) start=$EPOCHREALTIME
  output=$( (echo 0 >$group/cgroup.procs && exec "$@") | cksum) || output=failed
  seconds=$(awk "BEGIN { print $EPOCHREALTIME - $start }")
  reads=$(($(column_of "$disk" 1) - reads)) written=$((($(column_of "$disk" 7) - written) / 8))
  faults=$(awk '$1 == "pgmajfault" { print $2 }' $group/memory.stat)
  peak=$(<$group/memory.peak)
  until rmdir $group 2>/dev/null; do sleep 0.1; done
}

# Usage: report WAY FAULTS WAITS
report() {
  [ "$HAS_KVM" = yes ] || seconds=-
  if [ "$output" = "$native_output" ] && [ "$output" != failed ]; then
    echo "$program $1 $peak $2 $3 $written $seconds"
  else
    echo "$program $1 failed"
  fi
}

echo +memory >/sys/fs/cgroup/cgroup.subtree_control
echo madvise >/sys/kernel/mm/transparent_hugepage/enabled
echo 0 >/sys/block/vda/queue/rotational
mkswap --quiet /dev/vda
# These first runs bring the files into the cache, outside the group.
"$folder/mpager" run --quiet --memory 8M -- true
for program; do
  mapfile -t command <"$folder/$program/command"
  "${command[@]}" >/dev/null
  run vda max "${command[@]}"
  native_output=$output
  run vdb max "$folder/mpager" run --quiet --memory $((peak / 2)) --stats /tmp/stats -- "${command[@]}"
  report mpager "$(statistic hard_faults)" "$(statistic disk_faults)"
  ram=$peak
  swapon /dev/vda
  for way in swap lz4 zstd; do
    [ $way = swap ] || echo $way >$zswap/compressor
    if [ $way = swap ]; then echo 0; else echo 1; fi >$zswap/enabled
    run vda "$ram" "${command[@]}"
    # With zswap, the kernel does not say which faults waited. No more did than there were reads.
    report $way "$faults" "$([ $way = swap ] && echo "$faults" || echo $((reads < faults ? reads : faults)))"
  done
  swapoff /dev/vda
done
