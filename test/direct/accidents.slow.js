import { execFileSync } from 'node:child_process';
import { mkdir, open, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AWKWARD_TREE } from '../support/awkward-tree.js';
import { KIB, MIB, propertyOptions, seededBytes, seededRandom } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { varve } from '../support/run.js';
import { varveOnTerminal } from '../support/terminal.js';
import { test, testAsRoot } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';

const backUp = (volume, options) => volume.call('backup', join(volume.work, 'src'), options);

/** Files of a MiB each. */
async function fillSource({ work }, count, folder = 'src') {
  await mkdir(join(work, folder), { recursive: true });
  for (let number = 0; number < count; number++)
    await writeFile(join(work, folder, `${100 + number}`), seededBytes(`${folder} ${number}`, MIB));
  await sleep(40);
}

async function unmounted(t, ...flags) {
  const volume = new Volume(await scratchFolder(t), ['--no-auto-commit']);
  await mkdir(volume.mnt);
  await varve('init', volume.repo, ...flags);
  t.teardown(() => volume.kill());
  return volume;
}

/** For `onProgress`: runs a script once, when the reading has begun. It must not use a mount. */
function onceReading({ work }, script) {
  let isDone = false;
  return (doneBytes) => {
    if (doneBytes > 0 && !isDone) execFileSync('bash', ['-euc', script], { cwd: work });
    isDone ||= doneBytes > 0;
  };
}

for (const [title, options] of Object.entries({
  'fuse-native': { mount: ['--driver', 'fuse-native'] },
  'deferred dedup in a scope of its own': { init: ['--dedup', 'deferred', '--dedup-scope', 'dataset'] },
  'the kernel driver': {},
})) {
  test(`with ${title}, backups of a changing tree, by turns with rsync and tar, leave the mount equal to it`, async (t) => {
    const volume = await Volume.create(t, options);
    const { seed, numRuns } = propertyOptions(12);
    const random = seededRandom(`${seed} ${title}`);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const anyPath = () => Array.from({ length: pick([1, 2, 3]) }, () => pick(['a', 'b', 'c'])).join('/');
    const changes = (path, other) => [
      `rm -rf ${path}`,
      `rm -f ${path}; mkdir -p ${path}/a`,
      `rm -rf ${path}; seq ${pick([1, 9999, 999999])} >${path}`,
      `test -f ${path} && echo ${random()} >>${path}`,
      `test -f ${path} && truncate -s +5M ${path}`,
      `ln -fT ${other} ${path}`,
      `mv -T ${other} ${path}`,
      `rm -rf ${path}; ln -s gone ${path}`,
      `chmod 7${pick(['00', '55'])} ${path}; setfattr -n user.x -v ${random()} ${path}`,
    ];
    await volume.sh('mkdir -p src/{a,b,c}/{a,b}; touch src/stays');
    for (let round = 0; round < numRuns; round++) {
      const script = Array.from({ length: 12 }, () => pick(changes(anyPath(), anyPath()))).join('\n');
      await volume.sh(`cd src; set +e; ${script}\ntrue`);
      const way = pick(['backup', 'backup', 'backup', 'tar', 'rsync']);
      if (way === 'backup') t.is((await backUp(volume)).outcome, 'complete');
      else if (way === 'tar')
        await volume.sh('tar cS -H posix --xattrs -C src . | varve backup mnt --tar --dataset src');
      else await volume.sh('varve run mnt/src -- rsync -aHXI --modify-window=-1 --delete --force src/ mnt/src/');
      const wanted = await describeTree(join(volume.work, 'src'));
      for (const copy of ['src', 'snapshots/src/latest'])
        t.deepEqual(await describeTree(volume.path(copy)), wanted, `${copy} after ${way} in round ${round}`);
    }
    await volume.call('gc');
    t.true((await volume.call('verify')).ok);
  });
}

test('without a mount it makes the same snapshot, leaves the backups out, and applies the stored rule', async (t) => {
  const volume = await unmounted(t);
  await volume.sh(
    `${AWKWARD_TREE}; mkdir deep; cd deep; for level in {1..300}; do mkdir ${'d'.repeat(30)}; cd d*; done; touch f`,
  );
  await volume.varve('retention repo --keep-last 1', 'backup repo src', 'backup repo src');
  t.is((await volume.snapshots()).length, 1);
  await volume.mount();
  for (const copy of ['src', 'snapshots/src/latest'])
    t.deepEqual(await describeTree(volume.path(copy)), await describeTree(join(volume.work, 'src')));
  await volume.varve('backup mnt . --dataset all');
  t.is(await volume.sh('ls mnt/all; find mnt/all/deep -name f | wc -l'), 'deep\nsrc\n1');
});

test('a backup that is killed makes no snapshot, and the next reads only the rest', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true, mount: ['--settle', '100ms', '--io-limit', '8M'] });
  await fillSource(volume, 80);
  const client = volume.start(t, 'varve backup mnt src');
  await volume.until('test -e mnt/src/110');
  await client.signal('KILL');
  await sleep(1000);
  t.deepEqual(await volume.snapshots(), []);

  volume.start(t, 'varve backup mnt src; echo $? >status');
  await volume.until('test -e mnt/src/150 && sync mnt/src/150');
  await volume.kill();
  await volume.until('grep -qx 1 status');
  const { readFiles, outcome } = await backUp(volume);
  t.true(readFiles > 0 && readFiles < 30, `${readFiles}`);
  t.is(outcome, 'complete');
  await volume.mount();
  await volume.sh('diff -r src mnt/snapshots/src/latest; varve verify mnt');
  t.is((await volume.snapshots()).length, 1);
});

test('an abort or an unmount stops it, and a stray write does not make a good backup of what is left', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true, mount: ['--settle', '100ms', '--io-limit', '16M'] });
  await fillSource(volume, 80);
  const stopping = new AbortController();
  const onProgress = (doneBytes) => doneBytes > 30 * MIB && stopping.abort(new Error('enough'));
  await t.throwsAsync(backUp(volume, { signal: stopping.signal, onProgress }), { message: 'enough' });
  t.like(await volume.snapshotAfter('echo stray >mnt/src/note'), { outcome: 'interrupted' });

  const failing = t.throwsAsync(backUp(volume), { message: /unmounted meanwhile|daemon stopped/ });
  await volume.until('test ! -e mnt/src/note');
  await volume.umount();
  await failing;
  t.is((await volume.snapshots()).length, 1);
});

test('a collection frees nothing that a backup has taken in, and another writer spoils its snapshot', async (t) => {
  const volume = await Volume.create(t, { init: ['--container-size', '256K'], mount: ['--io-limit', '24M'] });
  await mkdir(join(volume.work, 'src'));
  await writeFile(join(volume.work, 'src/large'), seededBytes('large', 64 * MIB));
  let report;
  const running = backUp(volume).then((own) => (report = own));
  await volume.until('echo other >mnt/src/other');
  let collections = 0;
  for (; report === undefined; collections++) await volume.call('gc');
  await running;
  t.true(collections > 1);
  t.like(report, { outcome: 'interrupted', cause: 'another program changed the live folder meanwhile' });
  await volume.remount();
  await volume.sh('cmp src/large mnt/src/large; varve verify mnt');
  t.is((await backUp(volume)).outcome, 'complete');
});

test('what moves meanwhile is found again, and a source that goes away fails', async (t) => {
  const volume = await Volume.create(t);
  await fillSource(volume, 70);
  await fillSource(volume, 2, 'src/sub');
  t.like(await backUp(volume, { onProgress: onceReading(volume, 'mv src/sub src/moved') }), { files: 72 });
  await volume.sh('diff -r src mnt/snapshots/src/latest; touch src/1*');
  t.like(await backUp(volume, { onProgress: onceReading(volume, 'mv src/169 src/000') }), { files: 72 });
  await volume.sh('touch src/1*');
  await t.throwsAsync(backUp(volume, { onProgress: onceReading(volume, 'rm -r src') }), { message: /went away/ });
  t.is((await volume.snapshots()).length, 2);
});

test('a small change is stored as a delta, and damaged data is read and stored anew', async (t) => {
  const volume = await Volume.create(t, { init: ['--no-repair-data'] });
  await fillSource(volume, 2);
  await backUp(volume);
  const overwrite = async (path, offset) => {
    const file = await open(path, 'r+');
    await file.write('changed', offset).finally(() => file.close());
  };
  await overwrite(join(volume.work, 'src/101'), 500 * KIB);
  await sleep(40);
  t.true((await backUp(volume)).newBytes < KIB);

  await overwrite((await volume.containers())[0].path, 100 * KIB);
  await volume.remount();
  t.regex(await volume.complaint('varve dump mnt src/latest >cut.tar'), /100: .*`varve restore` goes on/);
  t.regex(await volume.complaint('cat cut.tar | tar t'), /Unexpected EOF/);
  t.false((await volume.call('verify')).ok);
  t.like(await backUp(volume), { outcome: 'complete', readFiles: 1 });
  await volume.sh('diff -r src mnt/snapshots/src/latest');
});

test('members that a dataset cannot have as they are get named, and none gets out', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh(`mkdir -p one two/link outside; ln -s "$PWD/outside" one/link; echo x >two/link/f; echo x >one/a; ln one/a one/b
    tar cf odd.tar -C one link a b; tar rf odd.tar -C two link/f`);
  const { status, stderr } = await volume.attempt('varve backup mnt --tar --dataset d --exclude /a <odd.tar');
  t.is(status, 4);
  t.regex(stderr, /b: it is a hard link to a file that the backup does not have\n.*link\/f: .*taken the place/);
  t.is(await volume.sh('ls outside; cd mnt/d; find . ! -type d'), './link/f');
  t.regex(await volume.complaint('tar c -T /dev/null | varve backup mnt --tar --dataset d'), /--allow-empty/);
  for (const form of ['gnu', 'posix']) {
    const incremental = `tar c -H ${form} -g state.${form} one | varve backup mnt --tar --dataset e`;
    await volume.sh(incremental);
    t.regex(await volume.complaint(incremental), /incremental/);
  }
});

test('the page cache is left as it was, and a terminal gets a bar with a rate', async (t) => {
  const volume = await unmounted(t);
  await fillSource(volume, 40);
  const cached = 'fincore -nbo RES src/100 src/139 | xargs';
  await volume.sh('sync src/*; dd if=src/139 iflag=nocache count=0 status=none');
  const before = await volume.sh(cached);
  const shown = await varveOnTerminal(['backup', 'repo', 'src'], { cwd: volume.work });
  t.regex(shown, /src\/\S+: 40 files, 40 MiB; read 40 MiB, of which 40 MiB new, in [\d.]+ s$/);
  t.regex(shown, /% {2}\S+ \S*B of 40 MiB/);
  t.is(await volume.sh(cached), before);
});

testAsRoot('an ordinary user gets exit status 4, and the names of what is closed to them', async (t) => {
  const script = `mkdir -p src/closed; echo a >src/ok; echo b | tee src/secret >src/closed/f; ln src/secret src/twin
    varve init repo >/dev/null; varve backup repo src -q; chmod 0 src/secret src/closed
    varve backup repo src -q 2>&1 || echo "exit $?"; varve ls repo src/latest -R`;
  const said = await runAsOrdinaryUser(t, script);
  for (const name of ['closed', 'secret', 'twin'])
    t.regex(said, new RegExp(`^varve: ${name}: permission denied$`, 'm'));
  t.regex(said, /3 entries could not be read whole\nexit 4\nok\nclosed\/$/);
});

testAsRoot('mounts in the source are left out as asked, and a full disk costs only that backup', async (t) => {
  const volume = await unmounted(t);
  await volume.sh(`mkdir -p src/{other,proc,alias} small; mount -t tmpfs tmpfs src/other; mount -t proc proc src/proc
    mount --bind repo src/alias; echo x >src/other/f; mount -t tmpfs -o size=48M tmpfs small`);
  await volume.varve('backup repo src');
  t.is(await volume.varve('ls repo src/latest -R'), 'other/\nother/f\nproc/');
  await volume.varve('backup repo src --one-file-system');
  t.is(await volume.varve('ls repo src/latest -R'), 'other/\nproc/');

  await volume.varve('init small/repo', 'backup small/repo src');
  await fillSource(volume, 60);
  t.regex(await volume.refusal('backup small/repo src'), /disk is full/);
  await volume.varve('verify small/repo');
  t.is(await volume.varve('ls small/repo src/latest'), 'alias/\nother/\nproc/');
});

testAsRoot('a disk in the source that is unmounted meanwhile is named', async (t) => {
  const volume = await Volume.create(t);
  await fillSource(volume, 70);
  await volume.sh('mkdir src/disk; mount -t tmpfs tmpfs src/disk; echo x >src/disk/f');
  const report = await backUp(volume, { onProgress: onceReading(volume, 'umount -l src/disk') });
  t.like(report, { outcome: 'errors', problems: ['disk: it was unmounted during the backup'] });
});

test('a live folder that is renamed during a backup is still half written', async (t) => {
  const volume = await Volume.create(t, { autoCommit: true, mount: ['--settle', '100ms', '--io-limit', '16M'] });
  await fillSource(volume, 80);
  const failing = t.throwsAsync(backUp(volume), { message: /moved or removed/ });
  await volume.until('test -e mnt/src/101 && mv mnt/src mnt/moved');
  await failing;
  await volume.remount();
  t.deepEqual(await volume.snapshots(), []);
});

test('a second write through a memory mapping is noticed, and --reread reads all', async (t) => {
  const volume = await Volume.create(t);
  const script = `import mmap, os, time
file = open('src/db', 'r+b'); pages = mmap.mmap(file.fileno(), 0)
for text in (b'one', b'two'): pages[:3] = text; time.sleep(0.1); os.system('varve backup mnt src -q')`;
  await volume.sh('mkdir src; echo ... >src/db; python3 -c "$SCRIPT"', { SCRIPT: script });
  const isOnDisk = (await volume.sh('stat -fc %T src')) !== 'tmpfs';
  if (isOnDisk) t.is(await volume.sh('cat mnt/snapshots/src/latest/db'), 'two');
  t.like([await backUp(volume), await backUp(volume, { reread: true })], [{ readFiles: 0 }, { readFiles: 1 }]);
});
