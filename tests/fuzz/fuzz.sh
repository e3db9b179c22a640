#!/bin/bash
# Usage: fuzz.sh BUILD SANITIZED_BUILD SECONDS [TARGET...]
# Fuzzes each target for that long. The inputs that it learns are kept in SANITIZED_BUILD/fuzz, and
# so is any that fails.
set -euo pipefail

mpager=$(realpath "$1/mpager")
fuzzer=$(realpath "$2/mpager-fuzz")
data=$(realpath "$(dirname "$0")/../data")
mkdir -p "$2/fuzz" && cd "$2/fuzz"
seconds=$3
shift 3

seed() {
  mkdir -p "$1"
  cat >"$1/seed-$2"
}

seed_traces() {
  seed "$1" recording <"$data/recording-v1.mpr"
  printf '1\n2\n# comment\n0x3\n1\n' | seed "$1" text
  printf 'time,id,size\n1,"a b",10\n2,c,20\n3,c,20\n' | seed "$1" csv
  printf 'I  0400d7d4,8\n L 04f6b868,8\n S 7ff0005c8,4\n' | seed "$1" lackey
  printf '8,16 0 1 0.1 41 Q R 2048 + 16 [a]\nCPU0 (8,16):\n' | seed "$1" blkparse
  printf '1 1: W0.T4 read 8 byte(s) @ 0x1000 by PC 0x10\n' | seed "$1" drmemtrace
  printf '1540000001,160,8,0,21\n1540000002,8,16,1,22\n' | seed "$1" tencent
  printf 'lun,offset,size,op_count\n1,0,8192,2\n2,512,512,1\n' | seed "$1" volumes
  for packer in gzip xz zstd lz4; do
    if command -v "$packer" >/dev/null; then seq 50 | "$packer" -c | seed "$1" "$packer"; fi
  done
}

seed_traces trace
seed_traces trace-options
printf '{"P": [[0.5, 0.5], [1, 0]]}' | seed chain json
printf 'title\n,a,b\n"a",0.5,5e-1\nb,1,0 # comment\n' | seed chain csv
for spec in lru auto markov:model=gap lookahead:l=2 robust; do
  printf %s "$spec" | seed spec "$spec"
  printf 'policy %s' "$spec" | seed control "$spec"
done
printf 'memory 1.5G' | seed control memory
printf status | seed control status
printf 1.5GiB | seed size size
printf 'valkey://a:1,[::1]:2,b/0' | seed url list
printf '%s\r\n' '*1' '*3' :0 :16383 '*3' +host :1 +id | seed replies slots
printf '%s\r\n' '*3' +master :0 '*1' '*3' +host +1 +0 '-MOVED 1 :2' | seed replies role
for capacity in 1..64 12.5% 64M; do printf %s0000 "$capacity" | seed capacity "$capacity"; done
mkdir -p statistics
can_page=false
if "$mpager" doctor >/dev/null 2>&1; then
  can_page=true
  "$mpager" run --quiet --memory 1M --stats /dev/stdout -- \
    sh -c 'seq 100000 | sort -R >/dev/null' | seed statistics run
fi

# Without a target, the fuzzer lists them.
[ $# -gt 0 ] || read -r -a all <<<"$(MPAGER_FUZZ_TARGET='' "$fuzzer" 2>/dev/null | xargs)"
status=0
for target in "${@:-${all[@]}}"; do
  if [ "$target" = agent ] && ! $can_page; then
    echo "agent: skipped, since paging cannot work here; see 'mpager doctor'"
    continue
  fi
  mkdir -p "$target"
  # A trace from `zstd --long=31` reserves a window of 2 GiB, and a few buffers with it.
  [[ $target == trace* ]] && largest_mib=2049 || largest_mib=2048
  if MPAGER_FUZZ_TARGET=$target "$fuzzer" -max_total_time="$seconds" -timeout=30 \
    -malloc_limit_mb="$largest_mib" \
    -artifact_prefix="$PWD/$target-" "$target" >"$target.log" 2>&1; then
    echo "$target: $(tail -n 1 "$target.log")"
  else
    echo "$target: FAILED; see $PWD/$target.log"
    { grep -v '^#[0-9]' "$target.log" || true; } | tail -n 60
    status=1
  fi
done
exit $status
