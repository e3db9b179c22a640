#!/bin/sh
# Usage: packages.sh check|install GROUP...
# Finds what the groups need and this machine lacks; `check` names it, `install` installs it.
set -euf

# Each need is probed rather than looked up in dpkg, so that a copy from elsewhere counts.
# The names hold for Debian 12, Debian 13 and Ubuntu 24.04, which lacks chromium and clang-tidy-22.
needs() {
  cat <<EOF
build    g++                 program  ${CXX:-g++}
build    liburing-dev        header   liburing.h
build    libeigen3-dev       header   eigen3/Eigen/Core
build    libtbb-dev          header   oneapi/tbb/task_arena.h
build    libcli11-dev        header   CLI/CLI.hpp
build    libfmt-dev          header   fmt/format.h
build    nlohmann-json3-dev  header   nlohmann/json.hpp
build    libzstd-dev         header   zstd.h
build    libxxhash-dev       header   xxhash.h
build    libssl-dev          header   openssl/core_dispatch.h
build    liblz4-dev          header   lz4.h
build    zlib1g-dev          header   zlib.h
build    liblzma-dev         header   lzma.h
build    libncurses-dev      header   curses.h
build    libevent-dev        header   event2/http.h
build    libzydis-dev        header   Zydis/Zydis.h
build    libhiredis-dev      header   hiredis/hiredis.h
build    libjs-chart.js      file     ${CHART_JS:-/usr/share/javascript/chart.js/chart.min.js}
test     doctest-dev         header   doctest/doctest.h
test     xz-utils            program  xz
test     zstd                program  zstd
test     sqlite3             program  sqlite3
test     python3             program  python3
test     redis-server        program  redis-server
test     redis-tools         program  redis-cli
deb      dpkg-dev            program  dpkg-shlibdeps
demo     sqlite3             program  sqlite3
bench    python3-numpy       module   numpy
guest    qemu-system-x86     program  qemu-system-x86_64
guest    busybox-static      file     /usr/share/doc/busybox-static
guest    cpio                program  cpio
guest    kmod                program  kmod
guest    e2fsprogs           file     /sbin/mkfs.ext4
units    systemd             file     /lib/systemd/systemd
units    redis-server        program  redis-server
units    crun                program  crun
units    procps              program  pgrep
units    python3             program  python3
ci       pkgconf             program  pkg-config
ci       cmake               program  cmake
ci       groff-base          program  groff
ci       bash-completion     file     /usr/share/bash-completion/bash_completion
ci       tmux                program  tmux
ci       nodejs              program  node
ci       stress-ng           program  stress-ng
ci       libjemalloc2        file     /usr/lib/x86_64-linux-gnu/libjemalloc.so.2
ci       libmimalloc-dev     file     /usr/lib/x86_64-linux-gnu/libmimalloc.so
ci       gunicorn            program  gunicorn
ci       bubblewrap          program  bwrap
ci       sudo                program  sudo
ci       systemd             program  systemd-socket-activate
ci       gdb                 program  gdb
ci       prometheus          program  promtool
ci       libpython3.*-testsuite  module  test.test_list
ci       strace              program  strace
ci       musl-tools          program  musl-gcc
ci       golang-go           program  go
ci       rustc               program  rustc
ci       libc6-i386          file     /lib/ld-linux.so.2
ci       busybox-static      file     /usr/share/doc/busybox-static
ci       etcd-server         program  etcd
browser  chromium            program  chromium
soak     libpython3.*-testsuite  module  test.test_list
soak     stress-ng           program  stress-ng
soak     default-jdk-headless  program  javac
soak     golang-go           program  go
soak     musl-tools          program  musl-gcc
services etcd-server         program  etcd
services redis-server        program  redis-server
services gunicorn            program  gunicorn
services nodejs              program  node
services default-jdk-headless  program  javac
sanitize clang               program  clang++
sanitize libclang-rt-dev     runtime  libclang_rt.fuzzer-x86_64.a
lint     clang-format        program  clang-format
lint     clang-tidy-22       program  ${CLANG_TIDY:-clang-tidy-22}
lint     shellcheck          program  shellcheck
lint     pyflakes3           program  pyflakes3
lint     golang-go           program  gofmt
lint     rustc               program  rustc
lint     rustfmt             program  rustfmt
lint     npm                 program  npm
EOF
}

has_program() { command -v "${1%% *}"; }
has_file() { test -r "$1"; }
has_runtime() { test -r "$(clang++ -print-file-name="$1")"; }
has_module() { PATH=/usr/bin:$PATH python3 -c "import $1"; }
has_header() {
  # shellcheck disable=SC2086 # both variables may hold several words
  printf '#if !__has_include(<%s>)\n#error\n#endif\n' "$1" | ${CXX:-g++} ${CPPFLAGS:-} -E -x c++ -
}

missing_packages() {
  needs | while read -r group package kind name; do
    case " $* " in
      *" $group "*) "has_$kind" "$name" </dev/null >/dev/null 2>&1 || printf ' %s' "$package" ;;
    esac
  done
}

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

case ${1:-} in
  check | install) action=$1 ;;
  *) fail "usage: $0 check|install GROUP..." ;;
esac
shift
for group; do
  needs | grep -q "^$group " || fail "$0: there is no group '$group'"
done

missing=$(missing_packages "$@")
[ -n "$missing" ] || exit 0
echo "Missing packages:$missing" >&2
command -v apt-get >/dev/null ||
  fail "Those are Debian's names. Install this system's equivalents, then try again."
[ "$action" = install ] ||
  fail "'make run' and 'make test' install them, or run: sudo apt-get install$missing"

echo "Installing them with apt-get." >&2
as_root=
if [ "$(id -u)" -ne 0 ]; then
  as_root=sudo
  { command -v sudo >/dev/null && sudo true; } ||
    fail "That needs root, and sudo is missing or refuses. Have root run this, then try again:" \
      "  apt-get update && apt-get install$missing"
fi
# One unreachable source fails the update, though the others may have all that is needed.
$as_root apt-get update -qq || echo "apt-get update failed; trying the lists at hand." >&2
# shellcheck disable=SC2086 # one word a package
$as_root env DEBIAN_FRONTEND=noninteractive \
  apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 $missing

missing=$(missing_packages "$@")
[ -z "$missing" ] || fail "Installed, but still not found (check CXX and PATH):$missing"
