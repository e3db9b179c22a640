#!/usr/bin/env bash
# Usage: boot_systemd.sh COMMAND...
# Starts systemd as pid 1 of a namespace, with no units but those put in /run/systemd/system, and
# runs the command beside it.
set -euo pipefail
# shellcheck source=tests/guest/prepare.sh
source "$(dirname "$0")/prepare.sh"

install_mpager
mkdir -p /run /dev/pts /dev/shm /var/{lib,log} && ln -sfn /run /var/run
mount -t tmpfs -o mode=755 run /run
mount -t devpts -o ptmxmode=666 devpts /dev/pts
chmod 1777 /tmp /var/tmp
busybox ip link set lo up
units=/run/systemd/system
mkdir -p $units
for target in default sysinit basic shutdown; do echo '[Unit]' >$units/$target.target; done
cp /lib/systemd/system/systemd-journald.{service,socket} mpager-broker.socket $units
sed s/@PROGRAM@/mpager/ mpager-broker.service.in >$units/mpager-broker.service
{ grep -v ^mpager: /etc/group && echo mpager:x:64999:; } >/run/group
mount --bind /run/group /etc/group

SYSTEMD_UNIT_PATH=$units:/run/systemd/transient SYSTEMD_GENERATOR_PATH=/nonexistent container=test \
  unshare --pid --fork --kill-child --mount-proc /lib/systemd/systemd >/dev/null 2>&1 &
trap 'kill -KILL $!' EXIT
eventually test -S /run/systemd/private
nsenter --target "$(pgrep --parent $!)" --pid --mount --wd="$PWD" "$@"
