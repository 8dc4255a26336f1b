#!/usr/bin/env bash
# Compiles every native module for one kind of CPU. WORK keeps the objects for the next time.
# Usage: native.sh x64|arm64 WORK OUTPUT
set -euo pipefail
arch=$1 work=$2 output=$3
# That of RHEL 9 and Ubuntu 22.04.
oldest_glibc=2.34

echo "Compiling for $arch; the first time, RocksDB takes some minutes" >&2
mkdir -p "$work" "$output"
# By content, so that a file which is the same keeps its time.
rsync -rcR --delete --exclude build --exclude prebuilds --exclude '*.node' package.json src/native \
  node_modules/{@nxtedition,@ronomon,fuse-native,fuse-shared-library,fuse-shared-library-linux,napi-macros,node-addon-api,zstd-napi} \
  "$work"

triplet=$([[ $arch == x64 ]] && echo x86_64 || echo aarch64)-linux-gnu
# The C++ library is linked in and hidden, so the system's may be of any age. That of GCC 12 would need glibc 2.36.
echo '{ global: napi_register_module_v1; node_api_module_get_api_version_v1; local: *; };' >"$work/exports"
(
  cd "$work"
  export CC=$triplet-gcc-11 CXX=$triplet-g++-11 AR=$triplet-ar npm_config_arch=$arch
  LDFLAGS="-static-libstdc++ -Wl,--as-needed -Wl,--version-script='$work/exports'" bash src/native/build.sh --all --portable --incremental >log 2>&1 ||
    { tail -40 log >&2 && exit 1; }
)

take() {
  mkdir -p "$(dirname "$output/$2")"
  "$triplet-strip" --strip-unneeded -o "$output/$2" "$work/$1"
  local newest
  newest=$({ readelf --version-info "$output/$2" | grep -oP 'Name: GLIBC_\K[\d.]+' && echo $oldest_glibc; } | sort -V | tail -1)
  if [[ $newest != "$oldest_glibc" ]]; then
    echo "native.sh: $2 needs glibc $newest, and the packages promise $oldest_glibc; build them on Debian 12" >&2
    exit 1
  fi
}
take src/native/build/Release/varve.node varve.node
take src/native/rocksdb/build/Release/rocksdb.node rocksdb.node
take node_modules/zstd-napi/build/Release/binding.node zstd.node
take node_modules/@ronomon/reed-solomon/build/Release/binding.node reed-solomon.node
if [[ $arch == x64 ]]; then
  take src/native/fuse-native/build/Release/fuse.node fuse-native/build/Release/fuse.node
  take src/native/fuse-native/build/libfuse.so.2 fuse-native/build/libfuse.so.2
fi
