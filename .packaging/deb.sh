#!/usr/bin/env bash
# Usage: deb.sh BUILD FOLDER
# Packs a finished build for this release of Debian or Ubuntu. It needs no privilege.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=.packaging/layout.sh
. .packaging/layout.sh

build=${1:?usage: deb.sh BUILD FOLDER}
output=${2:?usage: deb.sh BUILD FOLDER}
version=$(version_in "$build")
architecture=$(dpkg --print-architecture)
libdir=lib/$(dpkg-architecture --query DEB_HOST_MULTIARCH)
soname=$(readlink "$build/libmpager.so")
maintainer="${DEBFULLNAME:-The mpager authors} <${DEBEMAIL:-mpager@packages.invalid}>"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# dpkg-shlibdeps expects the folders of a source package.
root=$work/debian/mpager
docs=$root/usr/share/doc/mpager
mkdir -p "$root/DEBIAN" && touch "$work/debian/control"
lay_out "$build" /usr "$libdir" "$root/usr"

binaries=("$root/usr/"{bin/mpager,lib/mpager/libmpager-shim.so,"$libdir/$soname"})
strip --strip-unneeded --remove-section=.comment "${binaries[@]}"

{ cat "$docs/LICENSE" && echo && cat "$docs/NOTICES"; } >"$docs/copyright"
rm "$docs/LICENSE" "$docs/NOTICES"
cat >"$docs/changelog" <<EOF
mpager ($version) unstable; urgency=medium

  * Built from the sources of mpager $version.

 -- $maintainer  $(release_date -R)
EOF
gzip -9n "$docs/changelog" "$root"/usr/share/man/man1/*
install -D -m 644 "$here/lintian-overrides" "$root/usr/share/lintian/overrides/mpager"

depends=$(cd "$work" && dpkg-shlibdeps -O "${binaries[@]}")
sed -e "s|@VERSION@|$version|g; s|@ARCHITECTURE@|$architecture|" \
  -e "s|@KIB@|$(du -sk --apparent-size "$root/usr" | cut -f 1)|" \
  "$here/control.in" >"$root/DEBIAN/control"
printf 'Depends: %s\nMaintainer: %s\n' "${depends#*=}" "$maintainer" >>"$root/DEBIAN/control"
echo "libmpager ${soname##*.} mpager (>= $version)" >"$root/DEBIAN/shlibs"
install "$here/service.sh" "$root/DEBIAN/postinst"
install "$here/service.sh" "$root/DEBIAN/prerm"
install "$here/postrm.sh" "$root/DEBIAN/postrm"
echo "activate-noawait ldconfig" >"$root/DEBIAN/triggers"
(cd "$root" && find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum >DEBIAN/md5sums)

mkdir -p -- "$output"
package=$output/mpager_${version}_$architecture.deb
SOURCE_DATE_EPOCH=$(release_date +%s) \
  dpkg-deb --root-owner-group --build "$root" "$package" >/dev/null
echo "Built $package. To install it: sudo apt install $(printf %q "$(realpath "$package")")"
