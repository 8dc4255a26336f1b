#!/usr/bin/env bash
# An OpenSSH server for tests, on loopback, that serves SFTP as an ordinary user.
# Usage: sshd.sh fetch | start DIR PORT | stop DIR
# DIR/bin/ssh is then a client that knows it as the host "nas", and DIR/home is a folder that it may write to.
set -euo pipefail
unpacked=$(dirname "$(realpath "${BASH_SOURCE[0]}")")/../../node_modules/.cache/sshd

if ((EUID == 0)); then user=daemon; else user=$(id -un); fi

# Installing the package would start a server for the whole network.
fetch() {
  [[ -x /usr/sbin/sshd || -x $unpacked/usr/sbin/sshd ]] && return
  mkdir -p "$unpacked"
  cd "$unpacked"
  download() { apt-get download -qq -o APT::Sandbox::User="$(id -un)" openssh-server libwrap0; }
  download || { apt-get update -qq && download; }
  for package in libwrap0*.deb openssh-server*.deb; do dpkg -x "$package" .; done
}

prepare() {
  local port=$1
  
  mkdir -p bin home lib
  if [[ -x /usr/sbin/sshd ]]; then ln -s /usr/sbin/sshd .; else cp "$unpacked"/usr/sbin/sshd . && cp "$unpacked"/usr/lib/*/libwrap* lib; fi
  for key in host_key user_key; do ssh-keygen -q -t ed25519 -N '' -f "$key"; done
  echo "[127.0.0.1]:$port $(cat host_key.pub)" >known_hosts
  printf '%s\n' "ListenAddress 127.0.0.1:$port" "HostKey $dir/host_key" "AuthorizedKeysFile $dir/user_key.pub" \
    'StrictModes no' 'PidFile none' 'PasswordAuthentication no' 'KbdInteractiveAuthentication no' \
    "Subsystem sftp internal-sftp -d $dir/home" >sshd_config
  printf '%s\n' 'Host *' 'HostName 127.0.0.1' "Port $port" "User $user" "IdentityFile $dir/user_key" 'IdentitiesOnly yes' \
    'IdentityAgent none' "UserKnownHostsFile $dir/known_hosts" 'BatchMode yes' >ssh_config
  printf '#!/bin/sh\necho $$ >>%q/clients\nexec %q -F %q/ssh_config "$@"\n' "$dir" "$(PATH=/usr/bin:/bin command -v ssh)" "$dir" >bin/ssh
  chmod 755 . bin/ssh
  chown "$user" home host_key
}

start() {
  local port=$1 as_user=()
  [[ -f sshd_config ]] || prepare "$port"
  ((EUID != 0)) || as_user=(setpriv --reuid="$user" --regid="$user" --clear-groups)
  LD_LIBRARY_PATH=$dir/lib "${as_user[@]}" "$dir/sshd" -D -e -f "$dir/sshd_config" </dev/null >>sshd.log 2>&1 &
  echo $! >sshd.pid
  for _ in {1..100}; do
    if (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; then return; fi
    sleep 0.05
  done
  cat sshd.log >&2
  exit 1
}

stop() {
  local pid
  pid=$(cat sshd.pid 2>/dev/null) || return 0
  kill "$pid"
  while [[ -e /proc/$pid/fd/0 ]]; do sleep 0.05; done
  rm sshd.pid
}

if [[ $1 != fetch ]]; then
  dir=$(realpath "$2")
  cd "$dir"
fi
case $1 in
  fetch) fetch ;;
  start) start "$3" ;;
  stop) stop ;;
  *) exit 2 ;;
esac
