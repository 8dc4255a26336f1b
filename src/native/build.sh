#!/usr/bin/env bash
# Builds the addon, the repaired binding of fuse-native, and the portable RocksDB if this machine needs it.
# npm runs it at install, with node-gyp on the path.
#   --all          also the dependencies whose install scripts npm may have skipped
#   --portable     the portable RocksDB in any case
#   --incremental  with --all, trust what an earlier run has compiled
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"
# shellcheck source=src/native/node-headers.sh
source node-headers.sh

# `npm run rebuild` is the advice for a damaged module, which make would take for up to date.
steps=(configure build)
if [[ " $* " == *' --all '* && " $* " != *' --incremental '* ]]; then steps=(rebuild); fi

build() {
  node-gyp "${steps[@]}" --loglevel error --directory "$1" --jobs "$2"
}

folder_of() {
  node -p 'module.paths.map((modules) => path.join(modules, process.argv[1])).find(fs.existsSync)' "$1"
}

if [[ " $* " == *' --all '* ]]; then
  build "$(folder_of zstd-napi)" max
  # Its build breaks with more than one job.
  build "$(folder_of @ronomon/reed-solomon)" 1
fi
node-gyp rebuild --loglevel error --jobs max

# The libfuse that comes with fuse-native is for x64.
if [[ ${npm_config_arch:-$(node -p process.arch)} == x64 ]]; then
  node-gyp rebuild --loglevel error --directory fuse-native ||
    echo 'varve: the repair of fuse-native did not build; only --driver kernel will mount' >&2
fi

if [[ " $* " != *' --portable '* ]]; then
  lack=$(node -p 'require("./build/Release/varve.node").lackForRocksDb()')
  [[ $lack ]] || exit 0
  echo "varve: RocksDB's prebuild needs $lack, so RocksDB is compiled here, which takes some minutes" >&2
fi
# Each compiler takes up to 1.5 GB.
build rocksdb "$(node -p 'Math.max(1, Math.min(os.availableParallelism(), Math.floor(os.totalmem() / 1.5e9)))')"
