// Random histories through a real mount, in each kind of repository. Then one folder is purged.
import { mkdir, open, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, seededBytes, seededRandom } from '../support/data.js';
import { describeTree } from '../support/describe-tree.js';
import { test } from '../support/test.js';
import { Volume } from '../support/volume.js';
import { tracesOf } from './support.js';

const KINDS = {
  'one folder': () => [],
  'a popular set': () => ['--dedup-scope', 'dataset'],
  'deferred dedup': () => ['--dedup', 'deferred'],
  'several disks': (work) => ['a', 'b', 'c'].flatMap((disk) => ['--disk', join(work, disk)]),
};
const MARK_BYTES = 96;
const ROUNDS = 8;

/** Files in `secret/` have marks, which each other file has lost by the time of a commit. */
class Author {
  marks = [];
  #volume;
  #random;
  #places = new Map();

  constructor(volume, seed) {
    [this.#volume, this.#random] = [volume, seededRandom(seed)];
  }

  below = (limit) => Math.floor(this.#random() * limit);

  async editSecret() {
    const name = `d/secret/${this.below(3)}`;
    const bytes = await readFile(this.#volume.path(name)).catch(() => seededBytes(this.#random(), 150 * KIB));
    const places = this.#places.get(name) ?? [];
    for (let count = 0; count < 4; count++) {
      places.push(this.below(bytes.length - MARK_BYTES));
      this.marks.push(seededBytes(this.#random(), MARK_BYTES));
      this.marks.at(-1).copy(bytes, places.at(-1));
    }
    this.#places.set(name, places);
    await writeFile(this.#volume.path(name), bytes);
  }

  /** As a new file, which becomes deltas, or as a copy that is then overwritten in place. */
  async borrow() {
    const [name, places] = [...this.#places][this.below(this.#places.size)];
    const copy = `${['d', 'e'][this.below(2)]}/like-${this.below(3)}`;
    const bytes = await readFile(this.#volume.path(name));
    if (this.below(2) === 0) {
      for (const place of places) bytes.fill(0x2e, place, place + MARK_BYTES);
      return writeFile(this.#volume.path(copy), bytes);
    }
    await this.#volume.sh(`cp mnt/${name} mnt/${copy}; sync mnt/${copy}`);
    const file = await open(this.#volume.path(copy), 'r+');
    for (const place of places) await file.write(Buffer.alloc(MARK_BYTES, 0x2e), 0, MARK_BYTES, place);
    await file.close();
  }

  async churn() {
    await rm(this.#volume.path(`d/plain-${this.below(4)}`), { force: true });
    await writeFile(this.#volume.path(`d/plain-${this.below(4)}`), seededBytes(this.#random(), this.below(200 * KIB)));
  }
}

async function describeAll(volume) {
  const snapshots = (await volume.snapshots()).map(({ dataset, snapshot }) => `snapshots/${dataset}/${snapshot}`);
  const trees = await Promise.all(['d', 'e', ...snapshots].map((folder) => describeTree(volume.path(folder))));
  return trees.map(({ entries }) => [...entries].filter(([name]) => !name.startsWith('./secret')));
}

for (const [kind, flagsIn] of Object.entries(KINDS)) {
  for (let run = 0; run < 2 * Number(process.env.RUNS ?? 1); run++) {
    const seed = `${process.env.SEED ?? 1} ${kind} ${run}`;
    test(`with ${kind}, no mark of a purged folder stays, and no other byte changes (${run})`, async (t) => {
      const init = ['--compression', 'off', '--container-size', '256KiB'];
      const volume = await Volume.create(t, { init, prepare: ({ work }) => init.push(...flagsIn(work)) });
      const author = new Author(volume, seed);
      for (const folder of ['d/secret', 'e', 'f']) await mkdir(volume.path(folder), { recursive: true });
      for (let round = 0; round < ROUNDS; round++) {
        await author.editSecret();
        await author.churn();
        await volume.commit('d');
        await author.borrow();
        for (const dataset of ['d', 'e']) await volume.commit(dataset);
      }
      if (kind === 'a popular set') {
        await volume.sh('cp -r mnt/d/secret mnt/f; varve commit mnt/f; varve popular mnt');
        await volume.sh('rm -r mnt/f; varve forget mnt f/latest');
      }
      const old = (await volume.snapshots()).filter(({ dataset }) => dataset === 'e' || author.below(3) === 0);
      const names = old.filter(() => author.below(2) === 0).map(({ dataset, snapshot }) => `${dataset}/${snapshot}`);
      await volume.call('forget', { names });
      await author.borrow();

      const expected = await describeAll(volume);
      t.like(await volume.call('purge', 'd/secret', { thorough: run % 2 === 1 }), { unfinished: null });
      const disks = (await readdir(volume.work))
        .filter((name) => name.length === 1)
        .map((name) => join(volume.work, name));
      const stores = disks.length > 0 ? disks : [join(volume.repo, 'store')];
      t.deepEqual(await tracesOf(Buffer.concat(author.marks), ...stores), []);
      await volume.remount();
      t.deepEqual(await describeAll(volume), expected);
      t.is(await volume.sh('find mnt -name secret'), '');
      t.like(await volume.call('verify'), { ok: true });
    });
  }
}
