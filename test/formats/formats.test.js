import { hash } from 'node:crypto';
import { constants, readFileSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import xxhash from 'xxhash-wasm';
import { MIB } from '../support/data.js';
import { run, varve } from '../support/run.js';
import { slowTestAsRoot, test, testAsRoot } from '../support/test.js';
import { filesUnder, scratchFolder, Volume } from '../support/volume.js';
import { DISKS, PASSWORD, SAMPLES, SAMPLES_WITH_FEATURES, textOf } from './samples.js';

process.env.VARVE_PASSWORD = PASSWORD;

async function unpack(t, name) {
  const volume = new Volume(await scratchFolder(t), ['--no-auto-commit']);
  t.teardown(() => volume.kill());
  await run('tar', ['--no-same-owner', '-xzf', fileURLToPath(new URL(`format-1/${name}.tar.gz`, import.meta.url))], {
    cwd: volume.work,
  });
  return volume;
}

for (const name of Object.keys(SAMPLES)) {
  // Its files belong to root.
  testAsRoot(`the ${name} repository of format 1 opens, verifies and takes a backup`, async (t) => {
    const volume = await unpack(t, name);
    if (name === 'parity') {
      // So that the stored parity is what gives the data.
      await volume.sh(`rm -r b/* d/*; varve attach repo --disk ${DISKS.join(' --disk ')}; varve verify repo --repair`);
    }
    await mkdir(volume.mnt);
    await volume.mount();
    t.like(await volume.snapshots(), [{ dataset: 'd', label: 'first', pinned: true }, { dataset: 'd' }]);
    t.true(textOf(1).equals(await readFile(volume.path('snapshots/d/first/sub/link'))));
    t.true(textOf(2).equals(await readFile(volume.path('snapshots/d/latest/symlink'))));
    const facts = 'cd mnt/snapshots/d/first; stat -c "%s %.1Y" hole; getfattr --only-values -n user.note hole';
    t.is(await volume.sh(facts), '1048576 1500000000.5\nkept');
    await writeFile(volume.path('d/again'), textOf(1));
    const { path, newBytes } = await volume.commit('d');
    t.is(await readFile(`${path}/live`, 'utf8'), 'uncommitted\n');
    t.true(newBytes < 100, 'it is cut and hashed as it was then');
    await varve('verify', volume.mnt);
  });
}

async function assertHasHistory(t, volume) {
  t.like(
    (await volume.snapshots()).filter(({ dataset }) => dataset !== 'bundled'),
    [
      { dataset: 'copied', label: 'e2' },
      { dataset: 'd', reason: 'import', snapshot: '2020-01-01T00-00-00Z' },
      { outcome: 'complete', purged: true, files: 1 },
      { outcome: 'complete', purged: true, files: 1 },
      { outcome: 'interrupted', files: 2 },
    ],
  );
  const sources = 'd/2020/text d/latest/text copied/latest/text2';
  t.is(await volume.sh(`for path in ${sources}; do varve dump repo $path; done`), [1, 2, 2].map(textOf).join(''));
  t.like(await volume.call('verify'), { ok: true });
}

for (const name of Object.keys(SAMPLES_WITH_FEATURES)) {
  (name === 'features' ? testAsRoot : slowTestAsRoot)(`the ${name} repository keeps all that it knows`, async (t) => {
    const volume = await unpack(t, name);
    await assertHasHistory(t, volume);
    t.deepEqual(await volume.call('retention'), [{ dataset: null, rule: { size: 1024 * MIB } }]);
    t.deepEqual(await volume.call('tune'), { rewrite: 'har-deferred' });
    t.like((await volume.call('status')).problems, [{ kind: 'failed', subject: 'd' }]);
    t.like(JSON.parse(await volume.varve('copy other repo --json')).snapshots, [
      { status: 'forgotten' },
      { status: 'present' },
    ]);

    await volume.sh('printf XX | dd of="$(ls -S repo/store/containers/*/* | head -1)" bs=1 seek=900 conv=notrunc');
    t.like(await volume.call('verify', { repair: true }), { ok: true, repairCount: 1 });
    await volume.sh('varve restore repo d/latest out; varve backup repo out --dataset d; varve verify repo');
  });
}

testAsRoot('the download of a bucket can be read', async (t) => {
  const volume = await unpack(t, 'bucket');
  await assertHasHistory(t, volume);
  t.regex(await volume.sh('cat repo/store/config; ls repo/store/record-bundles'), /"hosts","one-writer"[^]*\n\w+-\d+$/);
});

test('a reader that knows only docs/format.md gets a file out of the plain sample', async (t) => {
  const store = join((await unpack(t, 'plain')).repo, 'store');
  const { h64Raw, h64ToString } = await xxhash();
  const cursor = (bytes, at = 0) => ({
    varint() {
      let value = 0;
      for (let scale = 1; ; scale *= 128) {
        value += (bytes[at] & 127) * scale;
        if (bytes[at++] < 128) return value;
      }
    },
    varints(count) {
      return Array.from({ length: count }, () => this.varint());
    },
    take: (count = bytes.length - at) => bytes.subarray(at, (at += count)),
    hasMore: () => at < bytes.length,
  });
  const checked = (bytes, id) => {
    t.is(h64Raw(bytes.subarray(0, -8), BigInt(id)), bytes.readBigUInt64LE(bytes.length - 8));
    return bytes.subarray(0, -8);
  };

  function readRun(from) {
    const [id, slot, doubledCount, length] = from.varints(4);
    const check = from.take(4).readUInt32LE();
    const hex = id.toString(16).padStart(14, '0');
    const container = readFileSync(join(store, 'containers', hex.slice(-5, -2), hex));
    t.is(container.subarray(-12, -8).toString(), 'VRVC');
    const directory = cursor(checked(container.subarray(-container.readUInt32LE(container.length - 16)), id));
    const frames = cursor(container);
    const stored = Array.from({ length: directory.varint() }, () => frames.take(directory.varints(3)[0]));
    const frame = cursor(checked(stored[Math.floor(slot / 1024)], id), 4);
    const lengths = frame.varints(frame.varints(3)[2]);
    const fingerprints = lengths.map(() => frame.take(32));
    const chunks = lengths.map((own) => frame.take(own));
    t.deepEqual(
      chunks.map((chunk) => hash('sha256', chunk, 'buffer')),
      fingerprints,
    );
    const wanted = [slot % 1024, (slot % 1024) + doubledCount / 2];
    t.is(
      fingerprints.slice(...wanted).reduce((sum, own) => (sum + own.readUInt32LE()) >>> 0, 0),
      check,
    );
    return Buffer.concat(chunks.slice(...wanted), length);
  }

  function readEntry(from) {
    const blob = () => from.take(from.varint());
    const name = blob().toString();
    const type = from.varints(7)[0] & constants.S_IFMT;
    for (let count = 2 * from.varint(); count > 0; count--) blob();
    if (from.varint() > 0) from.varint();
    if (type === constants.S_IFLNK) return [name, blob()];
    if (type === constants.S_IFDIR) return [name, from.varints(4)[0] > 0 ? readFolder(readRun(from)) : {}];
    const pieceCount = from.varints(4)[3];
    const piece = () => (from.varint() === 0 ? Buffer.alloc(from.varint()) : readRun(from));
    return [name, Buffer.concat(Array.from({ length: pieceCount }, piece))];
  }

  function readFolder(page) {
    const [from, entries] = [cursor(page), []];
    t.is(from.varint(), 1);
    while (from.hasMore()) entries.push(readEntry(from));
    return Object.fromEntries(entries);
  }

  const [json, checksum] = String(await readFile((await filesUnder(join(store, 'snapshots')))[0])).split('\n');
  t.is(h64ToString(json), checksum);
  const [, root] = readEntry(cursor(Buffer.from(JSON.parse(json).root, 'base64')));
  t.deepEqual(root, {
    hole: Buffer.alloc(MIB),
    symlink: Buffer.from('text'),
    text: textOf(1),
    sub: { link: textOf(1) },
  });
});
