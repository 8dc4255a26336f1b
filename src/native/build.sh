#!/usr/bin/env bash
# Builds the addon, and the repaired binding of fuse-native. npm runs it at install, with node-gyp on the path.
# With --all it also builds the dependencies whose install scripts npm may have skipped.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"
# shellcheck source=src/native/node-headers.sh
source node-headers.sh

if [[ ${1-} == --all ]]; then
  for package in zstd-napi @ronomon/reed-solomon; do
    folder=$(node -p 'module.paths.map((p) => path.join(p, process.argv[1])).find(fs.existsSync)' "$package")
    node-gyp rebuild --loglevel error --directory "$folder"
  done
fi
node-gyp rebuild --loglevel error
node-gyp rebuild --loglevel error --directory fuse-native ||
  echo 'varve: the repair of fuse-native did not build; only --driver kernel will mount' >&2
