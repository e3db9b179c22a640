# shellcheck shell=bash
# What the checks in the guest share. They change its mounts and cgroups, so they run nowhere else.
if [ -z "${HAS_KVM:-}" ]; then
  echo "$0: this is for the guest; run 'make test-guest'" >&2
  exit 2
fi
cd "$(dirname "$0")" || exit
failures=0

install_mpager() {
  mount -t tmpfs -o mode=755 local /usr/local
  install -D -t /usr/local/bin mpager
  install -D -t /usr/local/lib/mpager libmpager-shim.so
  PATH=/usr/local/bin:$PATH
}

# Usage: expect WHAT WANTED FOUND
expect() {
  if [ "$2" = "$3" ]; then
    echo "ok      $1: $3"
  else
    echo "FAILED  $1: '$3', not '$2'"
    failures=$((failures + 1))
  fi
}

eventually() {
  local end=$((SECONDS + 60))
  until "$@" >/dev/null 2>&1; do
    [ $SECONDS -lt $end ] || return 1
    sleep 0.3
  done
}

# Usage: number KEY <JSON
number() { awk -v key="\"$1\":" '$1 == key { printf "%d", $2; exit }'; }
