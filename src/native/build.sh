#!/usr/bin/env bash
# Builds the addon, and the repaired binding of fuse-native. npm runs it at install, with node-gyp on the path.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

node-gyp rebuild --loglevel error
node-gyp rebuild --loglevel error --directory fuse-native ||
  echo 'varve: the repair of fuse-native did not build; only --driver kernel will mount' >&2
