#!/usr/bin/env bash
# Usage: redis.sh FOLDER KEYS
# Changes a database while BGSAVE's child saves it, then restarts from what was saved.
set -euo pipefail
cd "$1"
keys=$2

ask() { redis-cli -e -s ./redis.sock "$@"; }

start() {
  redis-server --port 0 --unixsocket ./redis.sock --save '' --logfile redis.log &
  server=$!
  until [[ $(ask ping 2>/dev/null) == PONG ]]; do
    kill -0 "$server"
    sleep 0.05
  done
}

stop() {
  ask shutdown nosave
  wait "$server"
}

# fill STEP SALT
fill() {
  ask eval "for i = 1, $keys, $1 do
              redis.call('set', 'key' .. i, string.rep(redis.sha1hex('$2' .. i), 25))
            end" 0 >/dev/null
}

digest() {
  ask eval "local sum = ''
            for i = 1, $keys do sum = redis.sha1hex(sum .. redis.call('get', 'key' .. i)) end
            return sum" 0
}

trap 'jobs -p | xargs -r kill' EXIT
rm -f dump.rdb
start
fill 1 old
saved=$(digest)
ask bgsave
fill 5 new
while [[ $(ask info persistence) == *rdb_bgsave_in_progress:1* ]]; do
  sleep 0.05
done
echo "saved $saved, then changed to $(digest)"
stop

start
[[ $(digest) == "$saved" ]]
stop
