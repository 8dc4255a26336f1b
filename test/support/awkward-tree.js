/** A script that makes `src`, with one of everything that a backup can get wrong. */
export const AWKWARD_TREE = String.raw`
  mkdir -p src/{empty,twin/twin,closed,inherits} && cd src
  for name in 'two words' -- $'line\nbreak' $'not-utf8-\xe9' $'\xc3\xa5' $'a\xcc\x8a' constructor snapshots \
      .fuse_hidden0000000200000001 "$(printf 'x%.0s' {1..255})"; do echo "$name" >"./$name"; done
  : >nothing; echo inside >closed/file; seq 400000 >long; ln long twin/second-name
  truncate -s 9M holes; echo data >>holes; truncate -s 10M holes
  ln -s gone dangling; ln -s $'\xfe' odd; mkfifo pipe
  setfattr -n user.bytes -v 0x00fe00 long; setfattr -n $'user.\xe9' nothing
  chmod 640 holes; setfacl -m u:4321:rw holes; setfacl -dm g:77:rx inherits; chmod 555 closed; chmod 3775 empty
  if ((EUID == 0)); then
    mknod device b 259 70000; echo owned >owned; chown 4321:3000000000 owned; chmod 6751 owned
    setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 owned
    setfattr -hn trusted.on-link -v yes dangling
  fi
  find . -exec touch -hd @1500000000.123456789 {} +
  touch -md @-1000000.25 nothing; touch -md @5000000000 holes; touch -ad @7 long
  cd ..`;
