#!/usr/bin/env bash
# Makes a .deb of a standalone folder.
# Usage: deb.sh x64|arm64 VERSION STANDALONE OUTPUT
set -euo pipefail
arch=${1/x64/amd64} version=$2 standalone=$3 output=$4
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
home=$root/usr/lib/varve share=$root/usr/share

mkdir -p "$root"/{DEBIAN,usr/bin,usr/sbin,usr/lib/systemd/system} \
  "$share"/{doc/varve,man/man1,bash-completion/completions,fish/vendor_completions.d,zsh/vendor-completions}
cp -a "$standalone" "$home"
ln -s ../lib/varve/bin/varve{,-backup} "$root/usr/bin/"
ln -s ../lib/varve/mount-scripts/mount.varve "$root/usr/sbin/"
mv "$home"/mount-scripts/systemd/* "$root/usr/lib/systemd/system/"
rmdir "$home/mount-scripts/systemd"
mv "$home"/{README.md,CONTRIBUTING.md,docs,native-notes} "$share/doc/varve/"
{
  cat LICENSE
  printf '\nThe licences of what comes with varve are below /usr/lib/varve: in node/licences, prebuilds/licences and node_modules.\n'
} >"$share/doc/varve/copyright"

varve() { node "$standalone/dist/cli/main.js" "$@"; }
varve completion bash >"$share/bash-completion/completions/varve"
varve completion fish >"$share/fish/vendor_completions.d/varve.fish"
# zsh runs this file at the first completion, which it must make too.
{ echo '#compdef varve' && varve completion zsh && echo '_bash_complete -o default -F _varve'; } >"$share/zsh/vendor-completions/_varvefs"
# shellcheck disable=SC2016
node --input-type=module --eval '
  import { writeFileSync } from "node:fs";
  const [dist, folder] = process.argv.slice(1);
  const [{ manualPages }, { loadProgram }] = await Promise.all([import(`${dist}/cli/manual.js`), import(`${dist}/cli/program.js`)]);
  for (const [name, text] of manualPages(await loadProgram())) writeFileSync(`${folder}/${name}`, text);' "$standalone/dist" "$share/man/man1"
install -D -m 644 -t "$share/man/man8" packaging/mount.varve.8
gzip -9n "$share"/man/man?/*

cat >"$root/DEBIAN/control" <<END
Package: varve
Version: $version
Architecture: $arch
Maintainer: The varve project
Installed-Size: $(du -sk "$root/usr" | cut -f1)
Depends: libc6 (>= 2.34), libgcc-s1, libstdc++6, fuse3
Recommends: rsync
Suggests: openssh-client
Section: admin
Priority: optional
Description: deduplicating backup file system
 Copy into a mounted volume with cp or rsync, or let varve read a folder, and
 get one dated, read-only folder for each backup. It brings its own Node.js.
END
install packaging/postinst "$root/DEBIAN/"
(cd "$root" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zzstd -z12 --build "$root" "$output/varve_${version}_$arch.deb" >/dev/null
