#!/usr/bin/env bash
# Installs what is missing and builds varve. With nothing to do, it returns at once.
# Usage: setup.sh [--tests] [--benchmarks] [--browser] [--servers] [--packages] [--machines]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Each entry is COMMAND:PACKAGE. The Debian package is installed when the command is missing.
needs=(fusermount3:fuse3 make:make g++:g++ python3:python3)
for option in "$@"; do
  case $option in
    --tests) needs+=(gio:libglib2.0-bin git:git sqlite3:sqlite3 rsync:rsync setfattr:attr setfacl:acl shellcheck:shellcheck)
      needs+=(systemd-analyze:systemd chattr:e2fsprogs bindfs:bindfs restic:restic borg:borgbackup fincore:util-linux-extra)
      needs+=(groff:groff-base) ;;
    --benchmarks) needs+=(sqlite3:sqlite3 rsync:rsync restic:restic borg:borgbackup xz:xz-utils mke2fs:e2fsprogs)
      needs+=(mmdebstrap:mmdebstrap) ;;
    --browser) needs+=(chromium:chromium) ;;
    --servers) needs+=(ceph-mon:ceph-mon ceph-osd:ceph-osd radosgw:radosgw redis-server:redis-server openssl:openssl)
      needs+=(ssh:openssh-client) ;;
    --packages) needs+=(x86_64-linux-gnu-g++-11:g++-11 aarch64-linux-gnu-g++-11:g++-11-aarch64-linux-gnu rsync:rsync)
      needs+=(qemu-aarch64-static:qemu-user-static) ;;
    --machines) needs+=(qemu-system-x86_64:qemu-system-x86 qemu-system-aarch64:qemu-system-arm qemu-img:qemu-utils)
      needs+=(mmdebstrap:mmdebstrap mke2fs:e2fsprogs) ;;
    *)
      echo "setup.sh: unknown option $option; the options are --tests, --benchmarks, --browser, --servers, --packages and --machines" >&2
      exit 2
      ;;
  esac
done

missing=()
for need in "${needs[@]}"; do
  command -v "${need%%:*}" >/dev/null || missing+=("${need#*:}")
done
# borg mounts through a Python module that has no command of its own.
if [[ " $* " == *' --benchmarks '* ]] && ! /usr/bin/python3 -c 'import pyfuse3' 2>/dev/null; then
  missing+=(python3-pyfuse3)
fi

if ((${#missing[@]} > 0)); then
  if ! command -v apt-get >/dev/null; then
    echo "setup.sh: install these with your package manager, then run this again: ${missing[*]}" >&2
    exit 1
  fi
  as_root=()
  ((EUID == 0)) || as_root=(sudo)
  echo "Installing ${missing[*]}" >&2
  "${as_root[@]}" apt-get update -qq >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
fi

# shellcheck source=src/native/node-headers.sh
source src/native/node-headers.sh

addon=src/native/build/Release/varve.node
built=dist/.built
if [[ package-lock.json -nt node_modules/.package-lock.json ]]; then
  # The install scripts of RocksDB and fuse-native fail wherever their prebuilds cannot run.
  npm ci --ignore-scripts >&2
  rm -f "$addon" "$built"
fi
if [[ ! -f $addon ]]; then
  npm run --silent rebuild >&2
elif [[ -n $(find src/native -name build -prune -o -type f ! -name '*.ts' -newer "$addon" -print) ]]; then
  npm run --silent install >&2
fi
if [[ " $* " == *' --servers '* ]]; then bash test/servers/sshd.sh fetch >&2; fi
if [[ ! -f $built || -n $(find src bundle.js tsconfig.json package-lock.json -name build -prune -o -newer "$built" -print -quit) ]]; then
  npm run --silent build >&2
  touch "$built"
fi
