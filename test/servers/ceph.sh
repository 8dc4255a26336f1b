#!/usr/bin/env bash
# A Ceph RADOS Gateway for tests, on loopback, with its data in memory. The access key and the secret are "varve".
# Usage: ceph.sh start DIR PORT | stop-gateway DIR | start-gateway DIR | stop DIR
# It also uses the port after PORT, and some from 6800 up.
set -euo pipefail
action=$1
dir=$(realpath "$2")
export CEPH_CONF=$dir/ceph.conf

end() {
  local pid
  pid=$(cat "$dir/$1.pid" 2>/dev/null) || return 0
  kill -KILL "$pid" 2>/dev/null || true
  while [[ -e /proc/$pid/fd/0 ]]; do sleep 0.05; done
  rm -f "$dir/$1.pid"
}

launch() {
  local name=$1
  shift
  "$@" --foreground </dev/null >>"$dir/$name.log" 2>&1 &
  echo $! >"$dir/$name.pid"
}

start_gateway() {
  launch gateway radosgw --name client.admin
  for _ in {1..900}; do
    if (: <"/dev/tcp/127.0.0.1/$(cat "$dir/port")") 2>/dev/null; then return; fi
    sleep 0.1
  done
  echo "ceph.sh: the gateway did not start; see $dir/gateway.log" >&2
  exit 1
}

start() {
  local port=$1 fsid
  fsid=$(cat /proc/sys/kernel/random/uuid)
  echo "$port" >"$dir/port"
  mkdir -p "$dir/osd"
  cat >"$CEPH_CONF" <<CONF
[global]
fsid = $fsid
mon host = v2:127.0.0.1:$((port + 1))
public addr = 127.0.0.1
cluster addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
run dir = $dir
admin socket =
log file =
mon cluster log to file = false
mon data = $dir/mon
mon data avail crit = 0
paxos propose interval = 0.02
paxos min wait = 0.01
osd data = $dir/osd
osd objectstore = memstore
memstore device bytes = 4294967296
osd pool default size = 1
osd pool default pg num = 4
osd pool default pgp num = 4
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
rgw data = $dir/gateway
rgw frontends = beast endpoint=127.0.0.1:$port tcp_nodelay=1
rgw thread pool size = 16
rgw override bucket index max shards = 1
CONF
  monmaptool --create --fsid "$fsid" --addv a "[v2:127.0.0.1:$((port + 1))]" "$dir/monmap" >/dev/null
  ceph-mon --mkfs --id a --monmap "$dir/monmap"
  launch mon ceph-mon --id a
  timeout 60 ceph osd create >/dev/null
  ceph-osd --mkfs --id 0 2>>"$dir/osd.log"
  launch osd ceph-osd --id 0
  timeout 120 radosgw-admin user create --uid varve --display-name varve --access-key varve --secret varve >/dev/null
  start_gateway
}

case $action in
  start) start "$3" ;;
  start-gateway) start_gateway ;;
  stop-gateway) end gateway ;;
  stop) for name in gateway osd mon; do end "$name"; done ;;
  *) exit 2 ;;
esac
