import { join } from 'node:path';
import { AWKWARD_TREE } from '../support/awkward-tree.js';
import { describeTree } from '../support/describe-tree.js';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';

const COPIES = {
  cp: 'cp -a src "$TO"',
  rsync: 'rsync -aHAXS --numeric-ids src/ "$TO"',
  tar: 'mkdir "$TO"; tar -C src -cS --format posix --xattrs --acls . | tar -C "$TO" -xp --xattrs --xattrs-include="*" --acls',
};

/** Each runs in a live folder and in a plain one, and must print the same in both. */
const TRAPS = `
  echo "tar sets the time of a dangling symlink"
  mkdir t; tar -C "$SRC" -c dangling | tar -C t -x; stat -c %Y t/dangling
  echo "cp -r copies a folder of mode 555"
  cp -r "$SRC/closed" .; stat -c %a closed; cat closed/file
  echo "cp -a keeps both the ACL and the mode"
  cp -a "$SRC/holes" .; stat -c %a holes; getfacl -n holes
  echo "cp --sparse=always makes holes"
  head -c 5M /dev/zero >full; cp --sparse=always full sparse; stat -c '%s %b' sparse
  echo "gio save leaves no temporary file"
  mkdir g; echo old >g/note; echo new | gio save g/note; ls -A g; cat g/note
  echo "cp -al and rsync --link-dest link"
  cp -a "$SRC/twin" .; cp -al twin linked; rsync -a --link-dest=../twin "$SRC/twin/" third; stat -c %h {twin,third}/second-name`;

const TRAPS_BESIDE_PLAIN = `
  export SRC=$PWD/src; mkdir plain mnt/d
  (cd plain; ${TRAPS}) >plain.out
  (cd mnt/d; ${TRAPS}) >volume.out
  diff plain.out volume.out`;

export function copyToolTests({ test, testAsRoot, newVolume, driver }) {
  for (const [tool, copy] of Object.entries(COPIES)) {
    test(`${tool} keeps all that it keeps on a disk: live, in the snapshot and after a rebuild`, async (t) => {
      const volume = await newVolume(t);
      await volume.sh(AWKWARD_TREE);
      for (const TO of ['plain', 'mnt/d']) await volume.sh(copy, { TO });
      const wanted = await describeTree(join(volume.work, 'plain'));
      t.deepEqual(await describeTree(volume.path('d')), wanted);
      const { path } = await volume.commit('d');
      await volume.umount();
      await volume.sh('rm -r repo/index');
      await volume.mount();
      t.deepEqual(await describeTree(path), wanted);
      t.deepEqual(await describeTree(volume.path('d')), wanted);
    });
  }

  test('the forms that break other backup mounts work', async (t) => {
    const volume = await newVolume(t);
    await volume.sh(`${AWKWARD_TREE}; ${TRAPS_BESIDE_PLAIN}`);
    await volume.commit('d');
    t.is(await volume.sh('cd mnt/snapshots/d/latest/; find twin'), 'twin\ntwin/second-name\ntwin/twin');
  });

  testAsRoot('they work for an ordinary user too, through fusermount3', async (t) => {
    const script = `
      varve mount 'the repo,' mnt --create --no-auto-commit --driver "$DRIVER"
      ${AWKWARD_TREE}; ${TRAPS_BESIDE_PLAIN}
      cp -a src mnt/d/; varve commit mnt/d >&2; cp -a mnt/snapshots/d/latest/src back
      rsync -aHAXcni src/ back/
      findmnt -no OPTIONS mnt; find mnt/snapshots/d/latest/twin -printf '%f '`;
    const output = await runAsOrdinaryUser(t, script, { DRIVER: driver });
    t.regex(output, /^rw,nosuid,nodev,noatime,user_id=65534,\S+\ntwin second-name twin$/);
  });

  test('git and SQLite find their files in order', async (t) => {
    const volume = await newVolume(t);
    await volume.sh(`mkdir mnt/d; cd mnt/d
      git init -q .; seq 50000 >numbers; git add .; git -c user.name=t -c user.email=t@example.org commit -qm one; git gc -q
      sqlite3 db 'pragma journal_mode=wal; create table t as select value, hex(value) from generate_series(1, 30000); delete from t where value % 3'`);
    await volume.commit('d');
    const checks = `cp -r mnt/snapshots/d/latest/ back; cd back; git fsck --strict; sqlite3 db 'pragma integrity_check; select count(*) from t'`;
    t.is(await volume.sh(checks), 'ok\n10000');
  });
}
