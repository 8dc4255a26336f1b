# shellcheck shell=bash
exec 3<>/dev/virtio-ports/agent
echo ready >&3
while true; do
  # The port reads as closed for a moment around a suspend.
  read -r script <&3 || { sleep 1 && continue; }
  base64 -d <<<"$script" >/run/script
  bash -euo pipefail /run/script </dev/null >/run/output 2>&1 3>&-
  echo "$? $(base64 -w0 /run/output)" >&3
done
