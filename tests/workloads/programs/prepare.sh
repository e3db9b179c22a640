#!/usr/bin/env bash
# Usage: prepare.sh PROGRAM SCALE FOLDER
# Writes a real program's input into the folder, and prints its command, one argument a line.
# SCALE is the size in percent of the benchmark's. Exits 77 if the program is not installed.
set -euo pipefail
export LC_ALL=C

program=$1 scale=$2 folder=$3
here=$(cd "$(dirname "$0")" && pwd)

scaled() { echo $(($1 * scale / 100)); }
command_is() { printf '%s\n' "$@"; }
absent() {
  echo "$1 is not installed" >&2
  exit 77
}
needs() {
  for name; do
    command -v "$name" >/dev/null || absent "$name"
  done
}

# The system's own comes first: it has the packaged modules, and is no version manager's wrapper.
python=$(PATH=/usr/bin:$PATH command -v python3 || echo python3)

# write_text LINES WORDS_A_LINE: made-up words whose frequencies follow Zipf's law, as in prose.
write_text() {
  awk -v lines="$1" -v words="$2" '
    function uniform() { return (seed = seed * 48271 % 2147483647) / 2147483647 }
    BEGIN {
      seed = 1
      vocabulary = 20000
      for (rank = 1; rank <= vocabulary; rank++)
        for (letters = 2 + log(rank) * uniform(); letters >= 1; letters--)
          word[rank] = word[rank] sprintf("%c", 97 + 26 * uniform())
      for (line = 0; line < lines; line++)
        for (left = words; left > 0; left--)
          printf "%s%s", word[int(vocabulary ^ uniform())], (left > 1 ? " " : "\n")
    }' >"$folder/text"
}

case $program in
  sort)
    write_text "$(scaled 1000000)" 18
    command_is env LC_ALL=C sort -S 4G "$folder/text"
    ;;
  xz)
    needs xz
    write_text "$(scaled 40000)" 12
    command_is xz -6 --threads=1 --stdout "$folder/text"
    ;;
  sqlite3)
    needs sqlite3
    sed "s/@rows/$(scaled 400000)/g" "$here/orders.sql" >"$folder/orders.sql"
    command_is sqlite3 -bail -init /dev/null :memory: ".read $folder/orders.sql"
    ;;
  duckdb)
    needs duckdb
    sed "s/@rows/$(scaled 4000000)/g" "$here/sales.sql" >"$folder/sales.sql"
    command_is duckdb -bail -csv -init /dev/null :memory: ".read $folder/sales.sql"
    ;;
  python)
    needs "$python"
    command_is env PYTHONHASHSEED=0 "$python" "$here/objects.py" "$(scaled 300000)"
    ;;
  python-pool)
    needs "$python"
    command_is env PYTHONHASHSEED=0 "$python" "$here/pool.py" "$(scaled 200000)"
    ;;
  numpy)
    "$python" -c 'import numpy' 2>/dev/null || absent numpy
    command_is env OPENBLAS_NUM_THREADS=1 "$python" "$here/poisson.py" "$(scaled 3000)"
    ;;
  g++)
    needs g++
    command_is env CCACHE_DISABLE=1 g++ -std=c++17 -O2 -S -o - "-DKINDS=$(($(scaled 6) + 1))" \
      "$here/containers.cc"
    ;;
  node)
    needs node
    command_is node "$here/objects.js" "$(scaled 600000)"
    ;;
  go)
    needs go
    CGO_ENABLED=0 GOPROXY=off GOTOOLCHAIN=local go build -o "$folder/objects" "$here/objects.go"
    command_is "$folder/objects" "$(scaled 600000)"
    ;;
  pipeline)
    needs gzip
    write_text "$(scaled 300000)" 30
    # shellcheck disable=SC2016 # for the inner shell
    command_is env LC_ALL=C bash -o pipefail -c \
      'tac "$0" | sort -S 4G | uniq -c | sort -S 4G -s -k 3,3 | gzip -1 | gzip -d | cksum' \
      "$folder/text"
    ;;
  stress-ng)
    needs stress-ng
    command_is stress-ng --quiet --temp-path "$folder" --vm 2 --vm-bytes "$(scaled 256)M" \
      --vm-keep --vm-method incdec --vm-ops "$(scaled 400000)" --verify
    ;;
  redis)
    needs redis-server redis-cli
    command_is bash "$here/redis.sh" "$folder" "$(scaled 150000)"
    ;;
  gunicorn)
    needs gunicorn "$python"
    command_is "$python" "$here/serve_catalogue.py" "$(scaled 200000)"
    ;;
  *)
    echo "there is no program '$program'" >&2
    exit 2
    ;;
esac
