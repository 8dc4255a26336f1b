#!/usr/bin/env bash
# Builds the addon, and the repaired binding of fuse-native. npm runs it at install, with node-gyp on the path.
# With --all it also builds the dependencies whose install scripts npm may have skipped.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"
# shellcheck source=src/native/node-headers.sh
source node-headers.sh

if [[ ${1-} == --all ]]; then
  folder_of() {
    node -p 'module.paths.map((modules) => path.join(modules, process.argv[1])).find(fs.existsSync)' "$1"
  }
  node-gyp rebuild --loglevel error --jobs max --directory "$(folder_of zstd-napi)"
  # Its build breaks with more than one job.
  node-gyp rebuild --loglevel error --jobs 1 --directory "$(folder_of @ronomon/reed-solomon)"
fi
node-gyp rebuild --loglevel error
node-gyp rebuild --loglevel error --directory fuse-native ||
  echo 'varve: the repair of fuse-native did not build; only --driver kernel will mount' >&2
