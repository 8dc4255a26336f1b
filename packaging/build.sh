#!/usr/bin/env bash
# Builds every package from the sources, into build/packages. It needs Debian 12 on x64. docs/packages.md explains it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
umask 022

bash mount-scripts/setup.sh --packages
version=$(node -p 'require("./package.json").version')
work=$PWD/build/work made=$PWD/build/work/made tree=$PWD/build/work/tree
rm -rf "$made" "$tree" build/packages
mkdir -p "$made" "$tree"

echo 'Building the JavaScript' >&2
cp -r bundle.js CONTRIBUTING.md docs LICENSE mount-scripts native-notes package.json package-lock.json README.md tsconfig.json "$tree"
rsync -r --exclude build src "$tree"
(
  cd "$tree"
  ln -s "$OLDPWD/node_modules" .
  npm run --silent build
  rm -r bundle.js mount-scripts/{setup,start}.sh node_modules src tsconfig.json
  find dist -name '*.map' -delete
  npm ci --silent --omit=dev --ignore-scripts --prefer-offline --no-audit
)
for arch in x64 arm64; do
  bash packaging/native.sh $arch "$work/native-$arch" "$tree/prebuilds/linux-$arch"
done
node packaging/trim.js "$tree"

echo 'Packing' >&2
(cd "$tree" && npm pack --silent --pack-destination "$made" >/dev/null)
for arch in x64 arm64; do
  name=varve-$version-linux-$arch
  bash packaging/standalone.sh $arch "$tree" "$work/$name"
  tar -C "$work" --owner=0 --group=0 --sort=name -czf "$made/$name.tar.gz" "$name"
  bash packaging/deb.sh $arch "$version" "$work/$name" "$made"
done
(cd "$made" && sha256sum -- * >../SHA256SUMS && mv ../SHA256SUMS .)
# Only a whole set ever has this name.
mv "$made" build/packages
du -h build/packages/*
