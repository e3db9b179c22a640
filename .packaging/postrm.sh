#!/bin/sh
# The package's postrm. The group stays, since its number may be in use.
set -e

if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
  systemctl daemon-reload || true
fi
