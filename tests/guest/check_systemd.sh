#!/usr/bin/env bash
# Runs each kind of service natively and under mpager, and expects systemd to see the same. Then
# tries the drop-in of docs/examples on Debian's Redis. It is started by boot_systemd.sh.
set -uo pipefail
# shellcheck source=tests/guest/prepare.sh
source "$(dirname "$0")/prepare.sh"
units=/run/systemd/system count=0

show() { for property; do systemctl show --value -p "$property" "$unit"; done | xargs -d '\n'; }
is() { [ "$(show "$1")" = "$2" ]; }
signal_main() { systemctl kill --kill-who=main --signal="$1" "$unit"; }
count_programs() { pgrep --count --cgroup "/system.slice/$unit.service" python3; }

# Usage: define STEPS SETTING...
define() {
  printf '%s\n' '[Service]' Type=notify User=nobody SupplementaryGroups=mpager TimeoutSec=60 \
    "ExecStart=$prefix/usr/bin/python3 -IS /tmp/service.py $1" "${@:2}" >"$units/$unit.service"
  systemctl daemon-reload
}
start() { define "$@" && systemctl start "$unit"; }

# Usage: both_ways WANTED SCENARIO ARGUMENT...
both_ways() {
  for way in native paged; do
    unit=$way-$((++count)) prefix=
    [ $way = native ] || prefix="mpager run --name $unit --memory 32M -- "
    expect "$way ${*:2}" "$1" "$("${@:2}" 2>&1)"
    systemctl kill --signal=KILL "$unit" 2>/dev/null
    systemctl stop "$unit"
  done
}

reload_and_stop() {
  # shellcheck disable=SC2016 # systemd expands it
  start 'print_signals ready' "KillMode=$1" 'ExecReload=/bin/kill -HUP $MAINPID' \
    "StandardOutput=file:/tmp/$unit.out"
  systemctl reload "$unit"
  eventually grep SIGHUP "/tmp/$unit.out"
  systemctl stop "$unit"
  echo "$(show Result) $(grep ^SIG "/tmp/$unit.out" | xargs)"
}

stop_with_worker() {
  start 'worker ready' "KillMode=$1"
  systemctl stop "$unit"
  echo "$(show Result), $(count_programs) left, restart $(systemctl start "$unit" && show ActiveState)"
}

end_by() {
  start 'exit_on_usr1 ready' LimitCORE=0 RemainAfterExit=yes
  signal_main "$1"
  eventually is MainPID 0
  show Result ExecMainCode ExecMainStatus
}

restart_on_failure() {
  start 'exit_on_usr1 ready' Restart=on-failure
  signal_main "$1"
  eventually is NRestarts 1 && eventually is ActiveState active
  show NRestarts ActiveState
}

worker_notifies() {
  define worker_is_ready "NotifyAccess=$1" "TimeoutStartSec=$2"
  systemctl start "$unit" 2>/dev/null
  show Result
}

hand_over() {
  start 'exit_on_usr1 successor ready'
  signal_main USR1
  eventually is MainPID 0
  show Result ExecMainStatus
}

starve_watchdog() {
  start 'ready feed_watchdog' WatchdogSec=4 LimitCORE=0
  eventually is ActiveState failed
  show StatusText Result ExecMainStatus
}

keep_descriptors() {
  printf '%s\n' '[Socket]' "ListenStream=/run/$unit" FileDescriptorName=door >"$units/$unit.socket"
  start 'store_descriptor ready show_descriptors' FileDescriptorStoreMax=1 \
    "Sockets=$unit.socket"
  systemctl restart "$unit"
  eventually is StatusText door:kept
  show StatusText
  systemctl stop "$unit.socket"
}

check_redis() {
  unit=redis-server
  mount -t tmpfs -o mode=755 redis /etc/redis
  printf '%s\n' 'dir /var/lib/redis' 'enable-debug-command local' >/etc/redis/redis.conf
  install -d -o redis -g redis /var/lib/redis
  cp /lib/systemd/system/redis-server.service $units
  systemctl daemon-reload && systemctl start $unit
  redis-cli debug populate 5000 key 24000 >/dev/null
  digest=$(redis-cli debug digest)
  systemctl stop $unit

  install -D -m 644 -t $units/$unit.service.d redis-mpager.conf
  systemctl daemon-reload && systemctl start $unit
  expect "redis starts" "active Ready to accept connections" "$(show ActiveState StatusText)"
  expect "its user" redis "$(ps -o user= -p "$(redis-cli info | awk -F: '/^process_id/ { print $2 + 0 }')")"
  redis-cli bgsave >/dev/null
  eventually sh -c 'redis-cli info | grep -q rdb_bgsave_in_progress:0'
  expect "a forked child saves" 2 "$(redis-cli info | grep -cE 'rdb_(last_bgsave_status:ok|bgsave_in_progress:0)')"
  expect "its data" "$digest" "$(redis-cli debug digest)"
  status=$(mpager ctl redis status --json)
  expect "it is paged" 1 $(($(number managed_bytes <<<"$status") > 2 * $(number total_bytes <<<"$status")))
  expect "list shows MainPID" "$(show MainPID)" "$(mpager list --json | number pid)"
  expect "metrics" 'mpager_up{run="redis",user="redis"} 1' "$(mpager metrics redis | grep '^mpager_up{')"
  expect "escapes" 0 "$(mpager list --json | number escapes)"
  systemctl stop $unit
  expect "redis stops" "success 0" "$(show Result ExecMainStatus)"
}

install -m 644 service.py /tmp
systemctl start systemd-journald mpager-broker.socket
both_ways "success SIGHUP SIGTERM" reload_and_stop control-group
both_ways "success SIGHUP SIGTERM" reload_and_stop mixed
both_ways "success SIGHUP SIGTERM" reload_and_stop process
both_ways "success, 0 left, restart active" stop_with_worker control-group
both_ways "success, 0 left, restart active" stop_with_worker mixed
both_ways "success, 1 left, restart active" stop_with_worker process
both_ways "success 2 15" end_by TERM
both_ways "exit-code 1 3" end_by USR1
both_ways "signal 2 11" end_by SEGV
both_ways "1 active" restart_on_failure KILL
both_ways success worker_notifies all 60
both_ways timeout worker_notifies main 10
both_ways "exit-code 3" hand_over
both_ways "fed watchdog 6" starve_watchdog
both_ways door:kept keep_descriptors
check_redis
[ "$failures" = 0 ] || { journalctl --no-pager --lines 100 && false; }
