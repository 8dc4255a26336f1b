import { join } from 'node:path';
import fc from 'fast-check';
import { KIB, MIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';
import { threadsForFile } from '../support/threads.js';
import { scratchFolder } from '../support/volume.js';
import { RealFolder } from './real-folder.js';
import { VfsFolder } from './vfs-folder.js';

const threads = threadsForFile();

const directory = fc.constantFrom('x', 'y', 'x/y');
const file = fc.constantFrom('a', 'a', 'a', 'b', 'b', 'x/a', 'x/y/a');
const path = fc.oneof(file, file, directory);
// Around the start, and around the edge between two pages of extents.
const offset = fc.oneof(fc.nat(100), fc.nat(300 * KIB), fc.integer({ min: 8 * MIB - 99 * KIB, max: 8 * MIB + KIB }));
const length = fc.oneof(fc.nat(200), fc.nat(200 * KIB), fc.nat(200 * KIB), fc.nat(3 * MIB));

const step = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
const steps = fc.oneof(
  step(10, 'write', file, offset, fc.record({ seed: fc.nat(3), length })),
  step(2, 'truncate', file, offset),
  step(2, 'punch', file, offset, length),
  step(3, 'copy', file, offset, file, offset, length),
  step(3, 'mkdir', directory),
  step(1, 'rmdir', path),
  step(1, 'unlink', path),
  step(3, 'rename', path, path),
  step(2, 'link', file, file),
  step(1, 'chmod', path, fc.constantFrom(0o700, 0o750, 0o1777)),
  step(1, 'symlink', fc.constantFrom('s', 'x/s')),
  step(2, 'sync'),
  step(3, 'commit'),
  step(1, 'remount'),
  step(1, 'rebuild'),
);

async function outcome(folder, name, args) {
  try {
    const ready = args.map((arg) => (arg.seed === undefined ? arg : seededBytes(arg.seed, arg.length)));
    await folder[name](...ready);
    return 'done';
  } catch (error) {
    if (error.code === undefined) throw error;
    return error.code;
  }
}

test('random operations, commits and remounts give what a real folder gives', async (t) => {
  const work = await scratchFolder(t);
  let round = 0;
  const property = fc.asyncProperty(fc.array(steps, { minLength: 30, maxLength: 50 }), async (sequence) => {
    const real = await RealFolder.create(join(work, `real-${++round}`));
    const ours = await VfsFolder.create(join(work, `repo-${round}`), threads);
    const snapshots = new Map();
    try {
      for (const [name, ...args] of sequence) {
        if (name === 'commit' || name === 'rebuild') snapshots.set(await ours.commit(), await real.describe());
        if (name === 'remount' || name === 'rebuild') await ours.reopen({ withoutIndex: name === 'rebuild' });
        else if (name === 'sync') await ours.sync();
        else if (name !== 'commit')
          t.is(await outcome(ours, name, args), await outcome(real, name, args), JSON.stringify([name, args]));
      }
      t.deepEqual(await ours.describe(), await real.describe());
      for (const [name, wanted] of snapshots) t.deepEqual(await ours.describeSnapshot(name), wanted);
    } finally {
      await ours.close();
      await real.remove();
    }
  });
  await fc.assert(property, { ...propertyOptions(process.env.SLOW ? 15 : 5), endOnFailure: true });
});
