import assert from 'node:assert/strict';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { verify } from '../../dist/check/verify.js';
import { newReaders } from '../../dist/read/readers.js';
import { initRepository } from '../../dist/repository/init.js';
import { OpenStore } from '../../dist/repository/open-store.js';
import { describeError } from '../../dist/util/errors.js';
import { Datasets } from '../model/datasets.js';
import { KIB, seededRandom } from '../support/data.js';
import { QUIET_LOG, surroundings } from '../support/surroundings.js';
import { contentsOf, PATHS, readFiles } from './contents.js';
import { FaultyDisk, MemoryDatabase } from './faulty-disk.js';

const JOBS = ['commit', 'commit', 'commit', 'forget', 'forget', 'collect', 'repair'];
const JOBS_PER_HISTORY = 12;

/** One seeded history of backups, forgets, collections and repairs, with a power cut tried before each of its writes. */
export class History {
  /** How many cuts fell into each kind of job, and what else happened. */
  seen = { commit: 0, forget: 0, collect: 0, repair: 0, errors: 0, freedBytes: 0, rewrittenBytes: 0, compactions: 0 };
  #random;
  #options;
  #repository;
  #paths;
  #cuts = [];
  /** What a snapshot may hold, and the sequence numbers of those that must exist, with what they hold. */
  #attempted = [];
  #promised = new Map();
  #job;

  /** `errorOdds` is the share of writes that fail. One in `cutEvery` steps gets its power cut, as does the first of each kind of job. */
  constructor(options) {
    this.#options = options;
    this.#random = seededRandom(options.seed);
  }

  async run(work) {
    const { disks, parity, dedup, threads } = this.#options;
    this.#repository = join(work, 'repo');
    this.#paths = Array.from({ length: disks }, (_, slot) => join(work, `disk${slot}`));
    await initRepository(
      this.#repository,
      {
        containerBytes: 16 * KIB,
        disks: disks > 0 ? this.#paths : undefined,
        parity,
        dedup,
      },
      QUIET_LOG,
    );
    await mkdir(join(this.#repository, 'index'));

    const [files, database] = [await FaultyDisk.of(work), new MemoryDatabase()];
    const datasets = await Datasets.open(this.#repository, this.seen, {
      files,
      threads,
      openDatabase: async () => database,
    });
    files.onStep = database.onStep = () => this.#step(files, database);
    const { store } = datasets.parts;
    const replace = store.replace.bind(store);
    store.replace = (...args) => replace(...args).then(() => this.seen.compactions++);

    for (let count = 0; count < JOBS_PER_HISTORY; count++)
      await this.#runJob(datasets, files, count < 2 ? 'commit' : this.#pick(JOBS));
    await this.#runJob(datasets, files, 'collect');
    this.#job = undefined;
    await datasets.close();
    this.#noteCut(files, database, 0);
    for (const cut of this.#cuts) await this.#check(cut);
  }

  #pick(items) {
    return items[Math.floor(this.#random() * items.length)];
  }

  #step(files, database) {
    if (this.#job === undefined) return undefined;
    if (this.#random() * this.#options.cutEvery < 1 || this.seen[this.#job] === 0) {
      this.seen[this.#job]++;
      this.#noteCut(files, database, this.#pick([0, 0.5, 1]));
    }
    if (this.#random() >= this.#options.errorOdds) return undefined;
    this.seen.errors++;
    return this.#pick(['EIO', 'ENOSPC']);
  }

  #noteCut(files, database, kept) {
    const spare = this.#options.parity - (this.#job === 'repair' ? 1 : 0);
    const promised = new Map(this.#promised);
    this.#cuts.push({
      files: files.afterPowerCut(this.#random, kept),
      rows: database.rows,
      promised,
      spare,
      job: this.#job,
    });
  }

  async #runJob(datasets, files, job) {
    this.#job = undefined;
    await datasets.sync();
    const set = this.#pick(['a', 'a', 'b']);
    for (let count = 0; job === 'commit' && count < 3; count++) {
      const path = this.#pick(PATHS);
      if (count === 0) datasets.remove(set, path);
      else await datasets.write(set, path, contentsOf(this.#pick([0, 1, 2, 3]), this.#pick([0, 1, 2])));
    }
    const { parts } = datasets;
    const jobs = {
      commit: async () => {
        this.#attempted.push(datasets.filesOf(set));
        this.#promised.set((await datasets.commit(set)).sequence, datasets.filesOf(set));
      },
      forget: () => {
        const choice = Math.floor(this.#random() * parts.catalog.histories.all().length);
        this.#promised.delete(parts.catalog.histories.all()[choice]?.record.sequence);
        return datasets.forget(choice);
      },
      collect: () => datasets.collect(),
      repair: () => verify(parts, { repair: true }),
    };
    if (job === 'repair' && this.#paths.length > 0) {
      const array = parts.store.unmetered;
      // A container of a failed commit may still wait for its parity, and no promise covers that.
      await array.protectAll();
      files.wipe(this.#pick(this.#paths));
      await array.disks.dropLost();
    }

    this.#job = job;
    await jobs[job]().catch((error) => assert.match(describeError(error), /injected/));
    this.#job = undefined;
    if (job === 'repair') assert.deepEqual((await jobs.repair()).problems, []);
  }

  async #check({ files, rows, promised, spare, job }) {
    const { threads } = this.#options;
    const checkSnapshots = async (parts) => {
      const records = new Map(parts.catalog.histories.all().map(({ record }) => [record.sequence, record]));
      assert.deepEqual(parts.catalog.damage, []);
      for (const sequence of promised.keys())
        assert.ok(records.has(sequence), `snapshot ${sequence} is lost in a ${job}`);
      for (const [sequence, { root }] of records) {
        const found = await readFiles(parts, root.body);
        const allowed = promised.has(sequence) ? [promised.get(sequence)] : this.#attempted;
        assert.ok(
          allowed.some((wanted) => isDeepStrictEqual(found, wanted)),
          `snapshot ${sequence} has changed in a ${job}`,
        );
      }
    };

    // The disks that parity makes up for die in the same power cut.
    const degraded = files.afterPowerCut(this.#random, 1);
    for (let count = 0; count < spare; count++) degraded.wipe(this.#pick(this.#paths));
    const store = await OpenStore.open(this.#repository, surroundings({ files: degraded }), { lock: 'shared' });
    await checkSnapshots({ ...store.parts, ...newReaders(store.parts.store, store.parts.config) }).finally(() =>
      store.close(),
    );

    // With all disks, and with or without the index, work goes on. The new backup shares chunks with what was cut off.
    const database = new MemoryDatabase(this.#random() < 0.25 ? undefined : rows);
    const datasets = await Datasets.open(this.#repository, {}, { files, threads, openDatabase: async () => database });
    try {
      if (job === 'repair') await verify(datasets.parts, { repair: true });
      await checkSnapshots(datasets.parts);
      for (const [text, path] of PATHS.entries())
        await datasets.write('c', path, contentsOf(text, this.#pick([0, 1, 2])));
      const { root } = await datasets.commit('c');
      await datasets.commit('a');
      await datasets.commit('b');
      await datasets.collect();
      const { problems, damagedPaths } = await verify(datasets.parts);
      assert.deepEqual({ problems, damagedPaths }, { problems: [], damagedPaths: [] }, `after a cut in a ${job}`);
      assert.deepEqual(await readFiles(datasets.parts, root.body), datasets.filesOf('c'));
    } finally {
      await datasets.close();
    }
  }
}
