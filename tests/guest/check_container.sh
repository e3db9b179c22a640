#!/usr/bin/env bash
# Starts a job in a real container whose memory.max is far below what the job takes. Natively it must
# be killed, and under `--memory auto` it must give the right output. The container gets what
# `docker run --memory 96m --cap-add SYS_PTRACE --device /dev/userfaultfd` would give it.
set -uo pipefail
# shellcheck source=tests/guest/prepare.sh
source "$(dirname "$0")/prepare.sh"
limit=$((96 << 20))
bundle=/var/tmp/bundle
group=/sys/fs/cgroup/limited

# Usage: contain LIMIT COMMAND...; the limit is on the container's own cgroup, and the counts are in
# the one above, which outlives it.
contain() {
  rmdir $group 2>/dev/null
  mkdir $group
  python3 -IS container_config.py "$@" >$bundle/config.json
  crun --root /tmp/crun run --no-pivot --bundle $bundle job
}
oom_kills() { awk '$1 == "oom_kill" { print $2 }' $group/memory.events; }

# Usage: check NAME COMMAND...
check() {
  local name=$1 wanted
  shift
  wanted=$(contain -1 "$@")
  echo "        $name takes $(($(<$group/memory.peak) >> 20)) MiB with no limit"
  contain $limit "$@" >/dev/null 2>&1
  expect "$name is killed natively" 1 $(($(oom_kills) > 0))
  expect "$name under mpager" "$wanted" "$(contain $limit mpager run --memory auto --stats /var/tmp/stats -- "$@")"
  expect "its kills" 0 "$(oom_kills)"
  expect "its budget" $((limit - (16 << 20))) "$(number budget_bytes <$bundle/scratch/stats)"
}

install_mpager
mkdir -p $bundle/{root,scratch}
for name in bin lib lib64; do ln -s usr/$name $bundle/root/$name; done
echo +memory >/sys/fs/cgroup/cgroup.subtree_control

# Random bytes do not compress, so they must go to the disk.
check python python3 -Ic '
import random, zlib
random.seed(1)
blocks = [random.randbytes(100_000) for _ in range(3000)]
random.shuffle(blocks)
print(sum(map(zlib.crc32, blocks)))'
check sort sh -c 'seq 4000000 | sort -S 400M -r | cksum'

contain $limit mpager run --quiet --name boxed --memory auto -- sleep 600 &
eventually mpager ctl boxed status
expect "the host lists it" boxed "$(mpager list | awk 'NR == 2 { print $1 }')"
crun --root /tmp/crun kill job TERM
wait $!
expect "SIGTERM to pid 1 ends it" 143 $?
[ "$failures" = 0 ]
