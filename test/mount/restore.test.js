import { writeFileSync } from 'node:fs';
import { mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { splitContainer } from '../../dist/container/container.js';
import { parseFrame } from '../../dist/container/frame.js';
import { stampChecksum } from '../../dist/util/checksum.js';
import { AWKWARD_TREE } from '../support/awkward-tree.js';
import { KIB, MIB, seededBytes } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { attemptVarve, CLI, varve, varveJson } from '../support/run.js';
import { slowTestAsRoot, test } from '../support/test.js';
import { Volume } from '../support/volume.js';

test('restore gives back all metadata, holes and links, from a mount and from the store alone', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh(`${AWKWARD_TREE}; ln -P src/dangling src/twin/link-of-link; ln src/long src/third-name; cp -a src mnt/d
    mkdir out; setfacl -dm u:99:rwx out`);
  const wanted = await describeTree((await volume.commit('d')).path);
  await varve('restore', volume.mnt, 'd/latest', join(volume.work, 'out/mounted'));
  await volume.umount();
  await volume.sh('rm -r repo/index');
  await varve('restore', volume.repo, 'd/2', join(volume.work, 'new/parents'));
  for (const folder of ['out/mounted', 'new/parents']) {
    t.deepEqual(await describeTree(join(volume.work, folder)), wanted);
    t.true((await stat(join(volume.work, folder, 'holes'))).blocks < 100);
  }
});

test('a folder or a file can be restored alone, and a wrong name is explained', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir -p mnt/d/sub; echo text >mnt/d/sub/f; ln mnt/d/sub/f mnt/d/outside');
  await volume.commit('d');
  const restore = (source, name) => attemptVarve('restore', volume.mnt, source, join(volume.work, name));
  t.is((await restore('d/latest/sub/', 'folder')).status, 0);
  t.is((await restore('d/latest/sub/f', 'file')).status, 0);
  t.is(await volume.sh('ls -A folder; cat folder/f file'), 'f\ntext\ntext');
  for (const [source, name, cause] of [
    ['d', 'x', /is not a snapshot/],
    ['e/latest', 'x', /no dataset named "e"/],
    ['d/1999', 'x', /no snapshot named "1999"/],
    ['d/latest/../d', 'x', /has no "..\/d"/],
    ['d/latest', 'folder', /is not empty.*--overwrite/],
    ['d/latest/sub/f', 'file', /exists.*--overwrite/],
    ['d/latest', 'repo/store/x', /inside the repository/],
  ]) {
    const { status, stderr } = await restore(source, name);
    t.is(status, 1);
    t.regex(stderr, cause);
  }
});

test('--overwrite never writes through a symlink or a hard link, and keeps other files', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh(`mkdir -p mnt/d/folder dest outside
    for name in folder/f soft hard; do echo restored >mnt/d/$name; done; seq 400000 >mnt/d/large
    echo mine | tee outside/f outside/g >dest/extra
    ln -s ../outside dest/folder; ln -s ../outside/f dest/soft; ln -s ../outside/new dest/large; ln outside/g dest/hard`);
  const { path } = await volume.commit('d');
  const outside = await describeTree(join(volume.work, 'outside'));
  await varve('restore', volume.mnt, 'd/latest', join(volume.work, 'dest'), '--overwrite');
  t.deepEqual((await describeTree(join(volume.work, 'outside'))).entries.get('./f'), outside.entries.get('./f'));
  t.is(
    await volume.sh('cat outside/* dest/extra; rm dest/extra; diff -r --no-dereference "$FROM" dest', { FROM: path }),
    'mine\nmine\nmine',
  );
});

test('--overwrite spares the target of a symlink at DEST, a file in the way of a folder, and the repository', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh(
    'mkdir -p mnt/d/{repo/store,folder}; echo old | tee mnt/d/{repo/store/config,link}; echo mine | tee target >folder; ln -s target link',
  );
  await volume.commit('d');
  await varve('restore', volume.mnt, 'd/latest/link', join(volume.work, 'link'), '--overwrite');
  const { status, stderr } = await attemptVarve('restore', volume.mnt, 'd/latest', volume.work, '--overwrite');
  t.is(status, 1);
  t.regex(stderr, /folder: a file is in the way.*\n.*repo: this is the repository itself/);
  t.is(await volume.sh('cat link target folder'), 'old\nmine\nmine');
  await varve('verify', volume.mnt);
});

test('restore carries on past damage, lists it, and leaves no partial file', async (t) => {
  const volume = await Volume.create(t, { init: ['--no-repair-data'] });
  const files = { a: seededBytes('a', 600 * KIB), b: seededBytes('b', 2 * MIB), c: seededBytes('c', 600 * KIB) };
  await mkdir(volume.path('d'));
  for (const [name, bytes] of Object.entries(files)) writeFileSync(volume.path('d', name), bytes, { flush: true });
  await volume.commit('d');
  const [largest] = await volume.containers();
  const bytes = await readFile(largest.path);
  bytes[bytes.length >> 1] ^= 1;
  await writeFile(largest.path, bytes);

  await volume.sh('mkdir out; echo older >out/b');
  const { status, stderr } = await attemptVarve(
    'restore',
    volume.mnt,
    'd/latest',
    join(volume.work, 'out'),
    '--overwrite',
  );
  t.is(status, 3);
  t.regex(stderr, /^varve: out\/b: containers\/.*checksum mismatch\n$/);
  t.deepEqual(await readdir(join(volume.work, 'out')), ['a', 'b', 'c']);
  t.is(await readFile(join(volume.work, 'out/b'), 'utf8'), 'older\n');
  t.true(files.c.equals(await readFile(join(volume.work, 'out/c'))));
});

test('a large file of packed and plain frames, repeats, holes, overwrites and deltas comes back exactly', async (t) => {
  const volume = await Volume.create(t);
  const text = Buffer.from(seededBytes('text', 3 * MIB).toString('hex'));
  const edited = text.subarray(0, MIB).map((byte, offset) => (offset % 5000 === 0 ? byte ^ 1 : byte));
  const parts = [
    text,
    Buffer.alloc(MIB),
    seededBytes('noise', 2 * MIB),
    text.subarray(MIB, 2 * MIB),
    Buffer.alloc(MIB),
  ];
  await writeFile(join(volume.work, 'source'), Buffer.concat(parts));
  await writeFile(join(volume.work, 'edited'), edited);
  await volume.sh('mkdir mnt/d; cp source mnt/d/f');
  await volume.commit('d');
  await volume.sh(`for file in source mnt/d/f; do
    dd if=edited of=$file conv=notrunc bs=1M status=none
    for block in 400 500 1900; do printf changed | dd of=$file conv=notrunc bs=4097 seek=$block status=none; done
  done`);
  await volume.commit('d');

  t.true((await volume.stats()).deltaSavedBytes > 0);
  t.like(await varveJson('restore', volume.mnt, 'd/latest/f', join(volume.work, 'back')), { logicalBytes: 11 * MIB });
  t.is(await volume.sh('cmp source back'), '');
});

test('a frame that passes its checksum but does not decompress is damage too', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d; seq 400000 >mnt/d/f');
  await volume.commit('d');
  const [{ path }] = await volume.containers();
  const container = Number.parseInt(basename(path), 16);
  const bytes = await readFile(path);
  const [stored] = splitContainer(container, bytes).frames;
  parseFrame(stored, { container, number: 0 }).payload[0] ^= 1;
  stampChecksum(stored, container);
  await writeFile(path, bytes);

  const { status, stderr } = await attemptVarve('restore', volume.mnt, 'd/latest', join(volume.work, 'out'));
  t.is(status, 3);
  t.regex(stderr, /^varve: out\/f: containers\/.*, frame 0: zstd: /);
  t.deepEqual(await readdir(join(volume.work, 'out')), []);
});

test('a terminal gets a progress bar, and a pipe none', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh('mkdir mnt/d; cd mnt/d; seq 60 | split -l1');
  await volume.commit('d');
  const env = { NODE: process.execPath, CLI };
  t.regex(await volume.sh(`script -qec '"$NODE" "$CLI" restore mnt d/latest first' /dev/null`, env), /\d+%/);
  t.regex(await volume.sh('"$NODE" "$CLI" restore mnt d/latest second 2>&1', env), /^Restored 61 entries, [^\n]*$/);
});

test('a folder that holds other files keeps its mode and ACLs, and passes them on to nothing', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh(`mkdir -m 700 mnt/d mnt/d/sub; seq 400000 | tee mnt/d/{large,sub/f} >/dev/null; touch mnt/d/small
    mkfifo mnt/d/pipe; mkdir -m 1777 shared; touch shared/other; setfacl -m u:99:rx,d:u:99:rwx shared`);
  await volume.commit('d');
  const before = await volume.sh('getfacl shared');
  await volume.varve('restore mnt d/latest shared --overwrite', 'restore mnt d/latest/small shared/alone');
  t.is(await volume.sh('getfacl shared'), before);
  t.is(await volume.sh('rm shared/other; getfacl -Rs shared/*'), '');
});

test('a file restores into a folder, and a path can be pasted from the mount', async (t) => {
  const [volume, other] = [await Volume.create(t), await Volume.create(t)];
  await volume.sh('mkdir -p mnt/d/snapshots there; echo text >mnt/d/snapshots/f; ln -s mnt link');
  const { path } = await volume.commit('d');
  await volume.varve(
    'restore mnt d/latest/snapshots/f new/',
    `restore mnt ${path}/snapshots/f there`,
    'restore repo link/snapshots/d/latest/snapshots/f a',
    'restore mnt snapshots/d/latest b',
  );
  t.regex(await other.refusal(`restore mnt ${path} out`), /is in another volume/);
  await volume.umount();
  await volume.varve(`restore repo ${path}/snapshots c`);
  t.is(await volume.sh('cat new/f there/f a b/snapshots/f c/f | uniq -c | xargs'), '5 text');
});

slowTestAsRoot('an ordinary user restores closed folders and read-only files', async (t) => {
  const script = `varve mount repo mnt --create; ${AWKWARD_TREE}
    chmod 400 src/long; cp -a src mnt/d; varve commit mnt/d >&2
    varve restore mnt d/latest back >&2; varve restore mnt d/latest back --overwrite >&2
    rsync -aHAXcni --delete src/ back/`;
  t.is(await runAsOrdinaryUser(t, script), '');
});

test('a file that is sent to the disk while it is restored comes back whole, with its holes', async (t) => {
  const volume = await Volume.create(t);
  await volume.sh(`mkdir src; head -c 20000001 /dev/urandom >part
    for gap in 1 2 3 4; do cat part >>src/image; truncate -s +30M src/image; done`);
  await varve('backup', volume.mnt, join(volume.work, 'src'));
  await varve('restore', volume.mnt, 'src/latest', join(volume.work, 'out'));
  await volume.sh('cmp src/image out/image');
  t.true((await stat(join(volume.work, 'out/image'))).blocks * 512 < 90 * MIB);
});
