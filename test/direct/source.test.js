import {
  appendFileSync,
  closeSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { FileReader } from '../../dist/send/file-reader.js';
import { HEADROOM_BYTES, readItems } from '../../dist/send/parcel.js';
import { Walk } from '../../dist/send/walk.js';
import { KIB } from '../support/data.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const PLAN = { patterns: [], ownPaths: [], ownFolders: [], ownDevices: [] };

/** Walks a new source, calls `afterWalk`, and reads it in small parcels with `afterParcel` between them. */
async function send(t, files, { afterWalk, afterParcel }) {
  const work = await scratchFolder(t);
  const at = (path) => join(work, path);
  for (const folder of ['source/sub', 'secret']) mkdirSync(at(folder), { recursive: true });
  for (const [path, bytes] of Object.entries({ ...files, '../secret/f': 'secret' }))
    writeFileSync(at(`source/${path}`), bytes);
  const top = openSync(at('source'), 'r');
  const wanted = [...new Walk({ ...PLAN, top }, { onProblem: (path) => t.fail(path) }).inventories()];
  afterWalk?.(at);

  const reader = new FileReader(top);
  reader.enqueue(wanted.map(({ path, entries }) => ({ path, entries: entries.filter(({ name }) => name !== 'sub') })));
  const result = { contents: {}, stamps: {}, problems: [] };
  let path, text;
  for (let number = 0; reader.waitingCount > 0; number++) {
    const memory = Buffer.alloc(HEADROOM_BYTES + 64 * KIB);
    const { items, tally } = reader.fill(memory);
    let start = HEADROOM_BYTES;
    for (const item of readItems(items)) {
      if (item.kind === 'at') [path, text] = [join(item.folder, item.name), ''];
      if (item.kind === 'range') text += memory.toString('latin1', start, (start += item.length));
      if (item.kind === 'entry') [result.contents[path], result.stamps[path]] = [item.target || text, item.stamp];
    }
    result.problems.push(...tally.problems);
    result.hasVanished ||= tally.hasVanished;
    afterParcel?.(at, number);
  }
  reader.close();
  closeSync(top);
  return result;
}

test('a symlink that takes the place of a file or a folder is not followed', async (t) => {
  const afterWalk = (at) => {
    for (const [name, target] of Object.entries({ f: '../secret/f', sub: '../secret' })) {
      rmSync(at(`source/${name}`), { recursive: true });
      symlinkSync(target, at(`source/${name}`));
    }
  };
  const { contents, problems } = await send(t, { f: 'own', 'sub/f': 'own' }, { afterWalk });
  t.deepEqual(contents, { f: '../secret/f' });
  t.deepEqual(problems, ['sub/f: not a directory']);
});

test('a file that has changed since the walk, or while it is read, is read again', async (t) => {
  const { contents, problems } = await send(
    t,
    { a: 'short', large: 'x'.repeat(200 * KIB) },
    {
      afterWalk: (at) => writeFileSync(at('source/a'), 'longer now'),
      afterParcel: (at, number) => number === 1 && writeFileSync(at('source/large'), 'y'.repeat(150 * KIB)),
    },
  );
  t.deepEqual(contents, { a: 'longer now', large: 'y'.repeat(150 * KIB) });
  t.deepEqual(problems, []);
});

test('a file that keeps changing is kept and reported, and gets no stamp', async (t) => {
  const afterParcel = (at) => appendFileSync(at('source/log'), 'more');
  const { contents, stamps, problems } = await send(t, { log: 'x'.repeat(200 * KIB) }, { afterParcel });
  t.regex(contents.log, /^x{204800}(more)+$/);
  t.is(stamps.log.ino, 0);
  t.deepEqual(problems, ['log: it kept changing, so its copy may be torn']);
});

test('what vanishes is no problem, but is noticed', async (t) => {
  const files = { f: 'gone', g: 'stays', 'sub/f': 'moved' };
  const afterFile = await send(t, files, { afterWalk: (at) => rmSync(at('source/f')) });
  t.like(afterFile, { contents: { f: undefined, g: 'stays' }, hasVanished: true });
  const afterFolder = await send(t, files, { afterWalk: (at) => renameSync(at('source/sub'), at('source/moved')) });
  t.true(afterFolder.hasVanished);
  t.deepEqual([...afterFile.problems, ...afterFolder.problems], []);
});
