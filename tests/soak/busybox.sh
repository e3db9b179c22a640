# Usage: busybox sh busybox.sh FOLDER
# Pipelines of BusyBox's own commands, each of which prints its name and a checksum.
# shellcheck shell=bash disable=SC2016
set -euo pipefail
cd "$1"

report() { echo "$1: $(busybox md5sum)"; }

busybox seq 80000 | busybox awk '{ print $1 * 7919 % 100003, "line", $1 % 977, $1 }' >lines
busybox tac lines | busybox sort -k 3,3 | busybox uniq -c | busybox gzip -1 | busybox zcat | report sort
busybox awk '{ seen[$1] = seen[$1] $4 } END { for (key in seen) print key, seen[key] }' lines |
  busybox sort | report awk
busybox bzip2 <lines | busybox bzcat | report bzip2
busybox sed 's/^7/seven/' lines | { busybox diff -U 1 -L old -L new lines - || test $? = 1; } | report diff
# The shell holds the text, and forks with it.
text=$(busybox cat lines lines)
echo "$text" | busybox xargs -n 20000 busybox echo | report xargs
