#!/usr/bin/env bash
# Sets varve up, creates a repository if there is none, and mounts it.
# Usage: start.sh [REPO MNT [MOUNT FLAG...]]
set -euo pipefail
project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

if (($# == 1)); then
  echo 'start.sh: give both a repository and a mount point, or neither' >&2
  exit 2
fi
if (($# == 0)); then
  set -- "${XDG_DATA_HOME:-$HOME/.local/share}/varve" "$HOME/varve"
fi

bash "$project/mount-scripts/setup.sh"
# npm runs scripts in the project's folder, but relative paths are meant from where it was called.
cd "${INIT_CWD:-$PWD}"
node "$project/dist/cli/main.js" mount --create "$@"
printf 'Mounted %s on %s. Copy a folder into it, and its snapshot appears in snapshots/.\n' "$1" "$2"
