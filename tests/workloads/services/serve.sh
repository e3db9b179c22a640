#!/usr/bin/env bash
# Usage: serve.sh SERVICE RECORDS PORT
# Becomes a service that holds a file's records in RAM, and answers with the text of any. A record
# is a line: its number, tags and text, divided by tabs.
set -euo pipefail
service=$1 records=$2 port=$3
cd "$(dirname "$0")"

fill_redis() {
  until redis-cli -p "$port" ping >/dev/null 2>&1; do sleep 0.05; done
  awk -F '\t' '{ printf "SET %s \"%s\"\r\n", $1, $3 }' "$records" | redis-cli -p "$port" --pipe
}

case $service in
  redis)
    fill_redis &
    exec redis-server --bind 127.0.0.1 --port "$port" --save ''
    ;;
  gunicorn)
    RECORDS=$records PYTHONDONTWRITEBYTECODE=1 exec gunicorn --preload --workers 2 \
      --bind "127.0.0.1:$port" --graceful-timeout 1 records:application
    ;;
  node) exec node records.js "$records" "$port" ;;
  jvm)
    exec java -Xmx1g -Dsun.net.httpserver.nodelay=true -Dsun.net.httpserver.idleInterval=600 \
      Records.java "$records" "$port"
    ;;
  *)
    echo "there is no service '$service'" >&2
    exit 2
    ;;
esac
