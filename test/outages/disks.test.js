import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { waitFor } from '../support/run.js';
import { slowTest, slowTestAsRoot, test, testAsRoot } from '../support/test.js';
import { Volume } from '../support/volume.js';

const SOURCES = 'for day in a b c; do mkdir $day; head -c 300K /dev/urandom >$day/$day; done';
const backUp = (day) => `varve run mnt/d --label ${day} -- rsync -a --delete ${day}/ mnt/d/`;
const kept = (...days) => days.map((day) => `diff -r ${day} mnt/snapshots/d/${day}/`).join('; ');
const SHUT_DOWN = `python3 -c "import fcntl, os, struct; fcntl.ioctl(os.open('repo', 0), 0x8004587d, struct.pack('I', 2))"`;

/** With snapshots of `a` and `b`, and `c` still to come. */
async function twoBackups(t, before = ':', options = {}) {
  const volume = await Volume.create(t, { ...options, prepare: (own) => own.sh(`${SOURCES}; ${before}`) });
  for (const day of ['a', 'b']) {
    await volume.sh(`rsync -a --delete ${day}/ mnt/d/`);
    await volume.commit('d', { label: day });
  }
  await volume.varve('pin mnt d/a');
  return volume;
}

testAsRoot('while the disk is away every command says so, and nothing lands under its mount point', async (t) => {
  const volume = await twoBackups(t, 'mkdir disk repo; mount --bind disk repo');
  await volume.sh('umount -l repo');
  for (const command of ['verify mnt --repair', 'gc mnt', 'commit mnt/d', 'unpin mnt d/a', 'retention mnt'])
    t.regex(await volume.refusal(command), /is away/, command);
  t.regex(await volume.refusal('forget mnt d/b'), /nothing is forgotten.*is away/);
  t.deepEqual(await readdir(volume.repo), []);
  await volume.sh('mount --bind disk repo');
  await volume.until(backUp('c'));
  await volume.varve('gc mnt');
  await volume.remount();
  await volume.sh(kept('a', 'b', 'c'));
  await volume.varve('verify mnt');
});

test('another repository in the place of the store is not written to', async (t) => {
  const volume = await twoBackups(t);
  await volume.sh('varve init other; mv repo/store ours; cp -a other/store repo/store');
  t.regex(await volume.refusal('commit mnt/d'), /another repository is in its place/);
  await volume.sh('diff -r other/store repo/store; rm -r repo/store; mv ours repo/store');
  await volume.until(backUp('c'));
});

test('records and pins that vanish free nothing, and are put back', async (t) => {
  const volume = await twoBackups(t);
  const lose = 'rm repo/store/snapshots/* repo/store/pins/*';
  await volume.sh(lose);
  await volume.varve('gc mnt');
  t.like(await volume.attemptVarve('verify mnt'), { status: 3 });
  t.regex(await volume.varve('verify mnt --repair'), /repaired: pins.*missing/);
  await volume.umount();
  await volume.sh(`${lose}; varve gc repo; rm -r repo/index`);
  await volume.mount();
  await volume.sh(kept('a', 'b'));
  t.regex(await volume.refusal('forget mnt d/a'), /pinned/);

  await volume.varve('forget mnt d/b');
  await volume.kill();
  await volume.mount();
  t.is((await volume.snapshots()).length, 1);
});

testAsRoot(
  'a disk that is pulled and plugged in again takes what was accepted, unless it was used meanwhile',
  async (t) => {
    // A copy, because the dead file system goes on writing to its device, as none that is pulled could.
    const plug =
      'cp image copy; mv copy image; device=$(losetup -f --show image); mount $device repo; losetup -d $device';
    const volume = await twoBackups(t, `truncate -s 200M image; mkfs.ext4 -q image; mkdir repo; ${plug}`);
    await volume.sh(`sync mnt; echo accepted >mnt/d/note; ${SHUT_DOWN}; umount -l repo`);
    t.regex(await volume.complaint('sync mnt'), /Input\/output error/);
    await volume.sh(`diff -r b mnt/snapshots/d/b/ || true; ${plug}`);
    await volume.until('sync mnt');
    t.not((await volume.attempt('flock -n repo/lock true')).status, 0, 'it has the lock again');
    await volume.kill();
    await volume.mount();
    t.is(await volume.sh(`${kept('a', 'b')}; cat mnt/d/note`), 'accepted');

    await volume.sh(`sync mnt; ${SHUT_DOWN}; umount -l repo; mkdir elsewhere; ${plug.replace('repo', 'elsewhere')}
    varve forget elsewhere d/b; umount elsewhere; ${plug}`);
    t.regex(
      await volume.refusal('commit mnt/d'),
      /index has changed while its disk was away|data freed by another process|IO error/,
    );
    await volume.attempt('varve umount mnt');
    await volume.exited;
    await volume.mount();
    await volume.sh(`${backUp('b')}; ${kept('a', 'b')}`);
    await volume.varve('verify mnt');
  },
);

test('after a write of the index has failed, the volume goes on by itself', async (t) => {
  const volume = await twoBackups(t);
  const limit = (size) => `prlimit --pid ${volume.daemon.pid} --fsize=${size}:unlimited`;
  await volume.complaint(`${limit(1000)}; echo accepted >mnt/d/note; sync mnt`);
  await volume.sh(limit('unlimited'));
  await volume.until('echo more >>mnt/d/note');
  await volume.remount();
  t.is(await volume.sh('cat mnt/d/note'), 'accepted\nmore');
});

test("damage to the index's log is reported, with the times of what is lost", async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d; for n in {1..6}; do head -c 50K /dev/urandom >mnt/d/$n; sync mnt; done');
  await volume.kill();
  await volume.sh('printf XX | dd of="$(ls repo/index/*.log | tail -1)" bs=1 seek=80000 conv=notrunc status=none');
  await volume.mount();
  t.regex(volume.stderr, /log is damaged.*after 20\S+, up to 20\S+/);
  volume.stderr = '';
  await volume.remount();
  t.is(volume.stderr, '');
});

testAsRoot('on a small disk that others have filled, rm, forget, gc and umount work', async (t) => {
  const volume = await twoBackups(t, 'mkdir repo; mount -t tmpfs -o size=64m tmpfs repo');
  t.regex(await volume.complaint('head -c 80M /dev/urandom >mnt/d/big'), /No space/);
  await volume.complaint('sync mnt; cat /dev/zero >repo/filler');
  await volume.sh('rm mnt/d/big');
  await volume.varve('forget mnt d/b', 'gc mnt');
  await volume.remount();
  await volume.sh(`${backUp('c')}; ${kept('a', 'c')}`);
});

testAsRoot('the room that is kept from other programs grows with what the index has to flush', async (t) => {
  const volume = await twoBackups(t, 'mkdir repo; mount -t tmpfs -o size=64m tmpfs repo');
  const hiddenMib = async () =>
    Number(await volume.sh('echo $(($(df -k --output=used repo | tail -1) - $(du -sk repo | cut -f1)))')) / 1024;
  await volume.remount();
  t.is(Math.round(await hiddenMib()), 4);
  // The sync puts the container that is not full into the index.
  await volume.sh('head -c 2300K /dev/urandom >mnt/d/new; sync mnt/d/new');
  t.true((await hiddenMib()) > 7.5);
});

slowTestAsRoot('an array takes its disks back by itself, and a repair fills no bare mount point', async (t) => {
  const each = (command) => `for n in 1 2 3; do ${command}; done`;
  const plug = 'mount --bind real$n disk$n';
  const before = `${each(`mkdir real$n disk$n; ${plug}`)}; varve init repo --disk disk1 --disk disk2 --disk disk3`;
  const volume = await twoBackups(t, before);
  await volume.sh(each('umount -l disk$n'));
  for (const command of ['verify mnt --repair', 'gc mnt'])
    t.regex(await volume.refusal(command), /3 of 3 disks are missing/);
  await volume.sh(each(plug));
  await volume.sh(`${backUp('c')}; varve gc mnt; varve verify mnt; umount -l disk2`);
  t.regex((await volume.attemptVarve('verify mnt --repair')).stdout, /disk2 is a bare mount point/);
  t.deepEqual(await readdir(join(volume.work, 'disk2')), []);
  await volume.sh('varve umount mnt; varve attach repo --disk disk1 --disk disk2 --disk disk3');
  await volume.exited;
  await volume.mount();
  t.regex((await volume.attemptVarve('verify mnt --repair')).stdout, /disk2 is a bare mount point/);
  await volume.sh(`mkdir new; mount --bind new disk2; varve verify mnt --repair; ${kept('a', 'b', 'c')}`);
});

testAsRoot('on a share whose folder locks are local, a second machine is kept out', async (t) => {
  const view = (name) =>
    `bindfs --multithreaded --enable-lock-forwarding -o attr_timeout=0,entry_timeout=0 share ${name}`;
  const prepare = (own) => own.sh(`mkdir share repo second; ${view('repo')}; ${view('second')}`);
  const volume = await Volume.create(t, { prepare });
  await waitFor('the index', async () => (await readdir(volume.repo)).includes('index'));
  t.regex(await volume.refusal('gc second'), /already open in another varve process, here or on another machine/);
  await volume.umount();
  await volume.varve('gc second');
});

test('an older copy in the place of the store gets no backup, and the right one is taken back', async (t) => {
  const volume = await twoBackups(t);
  await volume.sh(`cp -a repo/store older; ${backUp('c')}; mv repo/store right; cp -a older repo/store`);
  for (const command of ['commit mnt/d', 'forget mnt d/b', 'gc mnt', 'verify mnt --repair', 'unpin mnt d/a'])
    t.regex(await volume.refusal(command), /may be an older copy/, command);
  await volume.complaint(backUp('b'));
  await volume.sh('diff -r older repo/store; rm -r repo/store; mv right repo/store');
  await volume.until(backUp('b'));
  await volume.sh(kept('a', 'b', 'c'));
  await volume.varve('verify mnt');
});

slowTest(
  "an array writes nothing to another array's disk, and refuses disks that were collected elsewhere",
  async (t) => {
    const init = (name) => `varve init ${name} --disk ${name}1 --disk ${name}2 --disk ${name}3`;
    const volume = await twoBackups(t, `${init('repo')}; ${init('other')}`);
    await volume.sh(
      `mv repo2 ours; cp -a other2 repo2; ${backUp('c')}; diff -r other2 repo2; rm -r repo2; mv ours repo2`,
    );
    await volume.sh(`varve gc mnt; for n in 1 2 3; do cp -a repo$n copy$n; done
    varve attach elsewhere --disk copy1 --disk copy2 --disk copy3; varve forget elsewhere d/b
    for n in 1 2 3; do rm -r repo$n; mv copy$n repo$n; done`);
    t.regex(await volume.complaint(backUp('b')), /data freed by another process/);
  },
);
