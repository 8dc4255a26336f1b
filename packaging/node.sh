#!/usr/bin/env bash
# Puts the Node that the .deb and the archive bring into OUTPUT, as bin/node with its libraries and licences.
# Usage: node.sh x64|arm64 OUTPUT
set -euo pipefail
arch=$1 output=$2
major=24
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$output"/{bin,licences}

copy_libraries_of() {
  local name
  for name in $(readelf --dynamic "$1" | grep -oP '\(NEEDED\).*\[\K[^]]+'); do
    [[ -e $work/conda/lib/$name && ! -e $output/lib/$name ]] || continue
    install -D -m 644 "$work/conda/lib/$name" "$output/lib/$name"
    copy_libraries_of "$output/lib/$name"
  done
}

# OpenSSL reads its settings below the prefix, so that must be a place which only root can write to.
platform=$([[ $arch == x64 ]] && echo linux-64 || echo linux-aarch64)
if command -v micromamba >/dev/null &&
  micromamba create --yes --quiet --prefix "$work/conda" --relocate-prefix /usr/lib/varve/node --platform "$platform" \
    --override-channels --channel conda-forge "nodejs=$major" >"$work/log" 2>&1; then
  origin=conda-forge
  cp "$work/conda/bin/node" "$output/bin/"
  copy_libraries_of "$output/bin/node"
  for record in "$work"/conda/conda-meta/*.json; do
    licences=$(node -p 'require(process.argv[1]).extracted_package_dir' "$record")/info/licenses
    if [[ -d $licences ]]; then cp -r "$licences" "$output/licences/$(basename "$record" .json)"; fi
  done
else
  origin="npm's node-linux-$arch"
  (cd "$work" && npm pack --silent "node-linux-$arch@$major" >/dev/null && tar xf ./*.tgz)
  cp "$work/package/bin/node" "$output/bin/"
  cp "$work/package/LICENSE" "$output/licences/"
fi
echo "Node $major for $arch comes from $origin" | tee "$output/ORIGIN" >&2
