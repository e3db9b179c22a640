#!/bin/sh
# Usage: sanitized.sh SANITIZED_BUILD [TEST_OPTION...]
# Runs tests, and fails if any process reports to the sanitizers, even one whose end a test expects.
set -eu

tests=$1/mpager-tests
shift
# Not those that measure memory, which the sanitizers multiply, nor one that uses up descriptors,
# which UBSan needs.
[ $# -gt 0 ] || set -- '-tc=run differential*,run rogue: an agent*,run rogue: silent*,run failure*,run store*,faults*,trace:*,page table*,store contract*,remote failure*'

reports=$(mktemp -d)
trap 'rm -rf "$reports"' EXIT
chmod 1777 "$reports"
# The tests raise these signals on purpose.
export ASAN_OPTIONS="log_path=$reports/report:handle_segv=0:handle_sigbus=0:allocator_may_return_null=1"
export UBSAN_OPTIONS="log_path=$reports/report:print_stacktrace=1"
status=0
"$tests" "$@" || status=$?
for report in "$reports"/*; do
  if [ -e "$report" ]; then
    cat "$report"
    status=1
  fi
done
exit $status
