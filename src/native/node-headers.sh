# shellcheck shell=bash
# node-gyp downloads Node's headers unless it is told where they are.
node_prefix=$(node -p 'path.resolve(process.execPath, "../..")')
if [[ -f $node_prefix/include/node/node_api.h ]]; then
  export npm_config_nodedir=$node_prefix
fi
