#!/usr/bin/env bash
# Copies a folder, here or on a host that ssh reaches, into a dataset with rsync, and makes a snapshot of it.
# Usage: backup.sh [HOST:]FOLDER MNT/DATASET [RSYNC FLAG...]
set -euo pipefail

project=$(dirname "$(dirname "$(realpath "${BASH_SOURCE[0]}")")")
# A copy of this script goes by the installed command.
[[ -f $project/dist/cli/backup-main.js ]] || project=$(dirname "$(realpath "$(command -v varve)")")/../..
# The .deb and the archive bring their own Node.
node=$project/node/bin/node
[[ -x $node ]] || node=node
exec "$node" "$project/dist/cli/backup-main.js" "$@"
