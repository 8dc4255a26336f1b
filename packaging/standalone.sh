#!/usr/bin/env bash
# Makes the folder that runs wherever it lies: the package for one kind of CPU, with its own Node.
# Usage: standalone.sh x64|arm64 TREE OUTPUT
set -euo pipefail
arch=$1 tree=$2 output=$3

rm -rf "$output"
cp -a "$tree" "$output"
find "$output/prebuilds" "$output/node_modules/@nxtedition/rocksdb/prebuilds" -maxdepth 1 -name 'linux-*' \
  ! -name "linux-$arch" -exec rm -r {} +
bash packaging/node.sh "$arch" "$output/node"
install -D packaging/varve "$output/bin/varve"
ln -s ../mount-scripts/backup.sh "$output/bin/varve-backup"

node=("$output/node/bin/node")
[[ $arch == x64 ]] || node=(qemu-aarch64-static -L /usr/aarch64-linux-gnu "${node[@]}")
# shellcheck disable=SC2016
"${node[@]}" --input-type=module --eval '
  const dist = process.argv[1];
  const { removeCodeCaches, writeCodeCaches } = await import(`${dist}/util/code-cache.js`);
  await removeCodeCaches(dist);
  await writeCodeCaches(dist);
  // A module that does not load fails the build.
  const { loadNative } = await import(`${dist}/native/load.js`);
  const { NATIVE_NAMES } = await import(`${dist}/native/places.js`);
  for (const name of NATIVE_NAMES) loadNative(name);' "$output/dist"
chmod -R u+w,go=u-w "$output"
