#!/bin/sh
# Usage: service.sh configure|remove
# Makes the group and starts the broker's socket, or stops it. This is also the package's postinst
# and prerm. An upgrade stops nothing beforehand, so runs only ever wait for a restart.
set -e

has_systemd() { [ -d /run/systemd/system ]; }

case $1 in
  configure)
    if command -v systemd-sysusers >/dev/null; then
      systemd-sysusers mpager.conf
    fi
    if has_systemd; then
      systemctl daemon-reload && systemctl start mpager-broker.socket &&
        systemctl try-restart mpager-broker.service ||
        echo "mpager's broker did not start; 'mpager doctor' says what is missing." >&2
    fi
    ;;
  remove)
    if has_systemd; then
      systemctl stop mpager-broker.socket mpager-broker.service || true
    fi
    ;;
esac
