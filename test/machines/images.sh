#!/usr/bin/env bash
# Makes a Debian 12 for each kind of CPU in build/machines, unless it is there. It needs root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"
folder=$(realpath -m ../../build/machines)

make_image() {
  local arch=$1 root=$folder/$1.root
  rm -rf --one-file-system "$root"
  # shellcheck disable=SC2016
  mmdebstrap --quiet --mode=unshare --variant=apt --architectures="$arch" --skip=check/qemu \
    --include="linux-image-$arch,systemd-sysv,udev,dbus,dbus-user-session,libpam-systemd,polkitd,fuse3,rsync,procps,acl,attr" \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/*' --dpkgopt='path-exclude=/lib/modules/*/kernel/sound/*' \
    --dpkgopt='path-include=/lib/modules/*/kernel/drivers/virtio/*' --dpkgopt='path-include=/lib/modules/*/kernel/drivers/*/virtio*' \
    --dpkgopt='path-include=/lib/modules/*/kernel/drivers/scsi/s[cd][s_]*' \
    --setup-hook="sync-in guest /" \
    --customize-hook='chroot "$1" sh -c "useradd --create-home --shell /bin/bash anna && systemctl enable agent"' \
    bookworm "$root"
  cp "$root"/boot/vmlinuz-* "$folder/$arch.kernel"
  cp "$root"/boot/initrd.img-* "$folder/$arch.initrd"
  mke2fs -q -F -t ext4 -d "$root" "$folder/$arch.new" 4G >/dev/null
  rm -rf --one-file-system "$root"
  mv "$folder/$arch.new" "$folder/$arch.img"
}

# Since Linux 6.7 a user namespace may have handlers for foreign programs of its own, and the machine's stay as they are.
make_image_with_emulator() {
  local child
  # shellcheck disable=SC2016
  unshare --user --mount --keep-caps bash -c 'until [[ $(id -u) == 0 ]]; do sleep 0.1; done; exec bash "$@"' - "$PWD/images.sh" --inside &
  child=$!
  until [[ $(readlink /proc/$child/ns/user) != "$(readlink /proc/self/ns/user)" ]]; do sleep 0.1; done
  echo '0 0 65536' >/proc/$child/gid_map
  echo '0 0 65536' >/proc/$child/uid_map
  wait $child
}

if [[ ${1-} == --inside ]]; then
  mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
  cat /usr/lib/binfmt.d/qemu-aarch64.conf >/proc/sys/fs/binfmt_misc/register
  make_image arm64
  exit
fi

mkdir -p "$folder"
for arch in amd64 arm64; do
  [[ ! -f $folder/$arch.img || -n $(find guest images.sh -newer "$folder/$arch.img") ]] || continue
  echo "Making the image for $arch" >&2
  if [[ $arch == arm64 && ! -e /proc/sys/fs/binfmt_misc/qemu-aarch64 ]]; then make_image_with_emulator; else make_image $arch; fi
done
