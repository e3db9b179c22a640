# Where each installed file goes. install.sh and deb.sh source this, at the top of the checkout.
# shellcheck shell=bash

readonly here=.packaging
umask 022

fail() {
  echo "$*" >&2
  exit 1
}

version_in() { "$1/mpager" --version | cut -d ' ' -f 2; }

# That of the last commit, so that a package can be built again byte for byte.
release_date() {
  local seconds
  seconds=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || stat -c %Y Makefile)}
  LC_ALL=C date -u -d "@$seconds" "$@"
}

# Usage: lay_out BUILD PREFIX LIBDIR FOLDER
# Fills the folder with what belongs under PREFIX. Outside /usr no file names its prefix, so the
# folder can go anywhere.
lay_out() {
  local build=$1 prefix=$2 libdir=$3 to=$4
  local soname up template
  soname=$(readlink "$build/libmpager.so")
  up=$(realpath -ms --relative-to="/$libdir" /)

  install -D -t "$to/bin" "$build/mpager"
  install -D -m 644 -t "$to/lib/mpager" "$build/libmpager-shim.so"
  install -D -m 644 -t "$to/$libdir" "$build/$soname"
  ln -s "$soname" "$to/$libdir/libmpager.so"
  install -D -m 644 -t "$to/include/mpager" common/include/mpager/*

  local pc_prefix="\${pcfiledir}/../$up" pc_rpath=" -Wl,-rpath,\${libdir}"
  if [ "$prefix" = /usr ]; then
    pc_prefix=/usr pc_rpath=
  fi
  mkdir -p "$to/$libdir/"{pkgconfig,cmake/mpager}
  for template in pkgconfig/mpager.pc cmake/mpager/mpagerConfig{,Version}.cmake; do
    sed -e "s|@VERSION@|$(version_in "$build")|; s|@SONAME@|$soname|" \
      -e "s|@LIBDIR@|$libdir|; s|@LIBDIR_TO_PREFIX@|$up|" \
      -e "s|@PC_PREFIX@|$pc_prefix|; s|@PC_RPATH@|$pc_rpath|" \
      "$here/${template##*/}.in" >"$to/$libdir/$template"
  done

  # systemd looks for a bare name in /usr/local/bin first.
  local units=$to/lib/systemd/system program=mpager
  [ "$prefix" != /usr ] || program=/usr/bin/mpager
  install -D -m 644 -t "$units" "$here/mpager-broker.socket"
  sed "s|@PROGRAM@|$program|" "$here/mpager-broker.service.in" >"$units/mpager-broker.service"
  # It listens from every boot on, which grants nothing until the group has a member.
  mkdir "$units/sockets.target.wants"
  ln -s ../mpager-broker.socket "$units/sockets.target.wants"
  install -D -m 644 "$here/mpager.sysusers" "$to/lib/sysusers.d/mpager.conf"

  mkdir -p "$to/share/man/man1"
  env -u MPAGER_STORE_DIR "$build/mpager" manual "$to/share/man/man1" --date "$(release_date +%F)"
  install -D -m 644 "$here/completion.bash" "$to/share/bash-completion/completions/mpager"

  local docs=$to/share/doc/mpager
  mkdir -p "$docs"
  cp -R --no-preserve=mode docs/. CHANGELOG.md LICENSE "$here/NOTICES" "$docs"
  install -D -m 644 -t "$docs/examples" plugin/example/*.c
}
