#!/usr/bin/env bash
# Usage: guest.sh CACHE FOLDER COMMAND...
# Runs a command as root in a throwaway QEMU guest, where swap and cgroups may be changed. The guest
# has Debian's newest kernel, no network, and this machine's /usr, /etc and FOLDER, all read-only.
# /dev/vda is blank, and /var/tmp is on /dev/vdb. $HAS_KVM tells the command whether times count.
set -euo pipefail
mkdir -p "$1"
cache=$(realpath "$1") folder=$(realpath "$2")
shift 2
PATH=$PATH:/usr/sbin:/sbin

fetch_kernel() {
  local package
  package=$(apt-cache search --names-only '^linux-image-[0-9].*[0-9]-amd64-unsigned$' |
    cut -d' ' -f1 | sort -V | tail -1)
  if [ -z "$package" ]; then
    echo "guest.sh: apt knows no Debian kernel; unpack one from 6.8 on into $cache/kernel" >&2
    exit 1
  fi
  (cd "$cache" && apt-get download "$package" && dpkg-deb -x "$package"_*.deb kernel && rm ./*.deb)
}

make_initrd() {
  local root=$cache/root number=10 module modules
  modules=$(find "$cache/kernel" -type d -path '*lib/modules/*' -prune)
  depmod -b "${modules%/lib/modules/*}" "${modules##*/}"
  rm -rf "$root" && mkdir -p "$root"/{boot,dev,proc,sys,usr,etc,tmp,var/tmp}
  cp /bin/busybox "$root/boot/"
  for module in $(modprobe -a -d "${modules%/lib/modules/*}" -S "${modules##*/}" --show-depends \
    virtio_blk 9pnet_virtio 9p crc32c ext4 lz4 zstd | awk '$1 == "insmod" && !seen[$2]++ { print $2 }'); do
    number=$((number + 1))
    xzcat -f "$module" >"$root/boot/$number.ko"
  done
  for name in bin sbin lib lib64; do ln -s "usr/$name" "$root/$name"; done
  cat >"$root/init" <<'INIT'
#!/boot/busybox sh
b=/boot/busybox
$b mount -t devtmpfs dev /dev; $b mount -t proc proc /proc; $b mount -t sysfs sys /sys
$b mount -t cgroup2 cgroup /sys/fs/cgroup; $b ln -s /proc/self/fd /dev/fd
for module in /boot/*.ko; do $b insmod "$module"; done
share() { $b mkdir -p "$2"; $b mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 "$1" "$2"; }
share usr /usr; share etc /etc
$b mount -t ext4 /dev/vdb /var/tmp
share folder "$($b cat /var/tmp/folder)"
PATH=/usr/bin:/usr/sbin HOME=/tmp /bin/bash /var/tmp/command </dev/null
echo "guest status $?"; $b poweroff -f
INIT
  chmod +x "$root/init"
  (cd "$root" && find . | cpio --quiet -o -H newc) >"$cache/initrd.new"
  mv "$cache/initrd.new" "$cache/initrd"
}

# Passes the console on line by line, and ends with the command's status.
relay() {
  local line status=1
  while IFS= read -r line; do
    line=${line%$'\r'}
    case $line in
      "guest status "*) status=${line##* } ;;
      *"reboot: Power down") ;;
      *) printf '%s\n' "$line" ;;
    esac
  done
  return "$status"
}

# Usage: boot SECONDS ACCELERATOR COMMAND...
boot() {
  local limit=$1 accelerator=$2 cpu=host caching=none has_kvm=yes cores=2 shares=() tag path
  shift 2
  [ "$accelerator" = kvm ] || cpu=max,la57=off caching=unsafe has_kvm=no cores=1
  rm -rf "${disks:?}"/* && mkdir "$disks/seed"
  printf '%s' "$folder" >"$disks/seed/folder"
  printf '%q ' env HAS_KVM=$has_kvm "$@" >"$disks/seed/command"
  truncate -s 4G "$disks/swap" "$disks/store"
  mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 -d "$disks/seed" "$disks/store"
  for tag in usr etc folder; do
    [ $tag = folder ] && path=$folder || path=/$tag
    shares+=(-virtfs "local,path=${path//,/,,},mount_tag=$tag,security_model=none,multidevs=remap,readonly=on")
  done
  (cd "$disks" && timeout --foreground "$limit" qemu-system-x86_64 -accel "$accelerator" -cpu $cpu \
    -smp "${GUEST_CORES:-$cores}" -m "${GUEST_RAM:-2G}" -nic none -display none -serial stdio -monitor none \
    -no-reboot -kernel "$cache"/kernel/boot/vmlinuz-* -initrd "$cache/initrd" \
    -append 'console=ttyS0 quiet loglevel=1 panic=-1' "${shares[@]}" \
    -drive file=swap,format=raw,if=virtio,cache=$caching \
    -drive file=store,format=raw,if=virtio,cache=$caching \
    </dev/null) | relay
}

[ -d "$cache/kernel" ] || fetch_kernel
[ -f "$cache/initrd" ] || make_initrd
disks=$(mktemp -d "$cache/disks.XXXX")
trap 'rm -rf "$disks"' EXIT

# Inside a virtual machine, /dev/kvm may open and yet run nothing.
if [ -w /dev/kvm ] && boot 15 kvm true >/dev/null 2>&1; then
  boot 0 kvm "$@"
else
  boot 0 tcg "$@"
fi
