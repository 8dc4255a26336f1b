#!/usr/bin/env bash
# Copies a folder, here or on a host that ssh reaches, into a dataset. It makes a snapshot only if rsync succeeds.
# Usage: backup.sh [HOST:]FOLDER MNT/DATASET [RSYNC FLAG...]
set -euo pipefail

if (($# < 2)) || [[ -z $1 ]]; then
  echo 'usage: backup.sh [HOST:]FOLDER MNT/DATASET [RSYNC FLAG...]' >&2
  exit 2
fi

# Status 24 says that a file vanished while rsync ran, which is usual on a machine in use.
# shellcheck disable=SC2016
varve run "$2" -- bash -c 'rsync "$@" || { status=$?; ((status == 24)) || exit "$status"; }' rsync \
  -aHAXS --numeric-ids --delete "${@:3}" -- "${1%/}/" "${2%/}/"
