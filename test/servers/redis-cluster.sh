#!/usr/bin/env bash
# A Redis Cluster of three nodes for tests, on loopback, that saves nothing.
# Usage: redis-cluster.sh start DIR PORT | stop DIR
# It uses six ports from PORT on.
set -euo pipefail
dir=$(realpath "$2")

if [[ $1 == stop ]]; then
  for file in "$dir"/redis-*.pid; do
    [[ -f $file ]] && kill -KILL "$(cat "$file")" 2>/dev/null
    rm -f "$file"
  done
  exit 0
fi

ports=("$3" $(($3 + 1)) $(($3 + 2)))
for port in "${ports[@]}"; do
  rm -f "$dir/nodes-$port.conf"
  redis-server --bind 127.0.0.1 --port "$port" --cluster-port $((port + 3)) --cluster-enabled yes --save '' \
    --dir "$dir" --cluster-config-file "nodes-$port.conf" </dev/null >"$dir/redis-$port.log" 2>&1 &
  echo $! >"$dir/redis-$port.pid"
done

wait_for() {
  for _ in {1..300}; do
    if redis-cli -h 127.0.0.1 -p "$1" cluster info 2>/dev/null | grep -q "$2"; then return; fi
    sleep 0.1
  done
  echo "redis-cluster.sh: the node on port $1 did not start; see $dir/redis-$1.log" >&2
  exit 1
}

for port in "${ports[@]}"; do wait_for "$port" cluster_state; done
redis-cli --cluster create "${ports[@]/#/127.0.0.1:}" --cluster-yes >/dev/null
for port in "${ports[@]}"; do wait_for "$port" cluster_state:ok; done
