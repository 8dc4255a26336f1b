import assert from 'node:assert/strict';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { verify } from '../../dist/check/verify.js';
import { initRepository } from '../../dist/repository/init.js';
import { readLocation, writeLocation } from '../../dist/repository/location.js';
import { openEngine } from '../../dist/repository/open-engine.js';
import { describeError } from '../../dist/util/errors.js';
import { Datasets } from '../model/datasets.js';
import { KIB, seededRandom } from '../support/data.js';
import { QUIET_LOG, surroundings } from '../support/surroundings.js';
import { contentsOf, PATHS, readFiles } from './contents.js';
import { FaultyDisk, MemoryDatabase, systemError } from './faulty-disk.js';

export const JOBS = ['commit', 'forget', 'gc', 'verify', 'rebuild'];
/** `away` leaves bare mount points, and `blink` does for one call. `empty` leaves every folder, without its files. */
export const FAULTS = ['away', 'blink', 'empty', 'fail'];
const CALLS = ['mkdir', 'readdir', 'rename', 'rm', 'stat', 'unlink'];
const EXPECTED_FAILURE =
  /injected|is away|older copy|ENOENT|disks? (is|are) missing|is not a varve repository|is a disk of this/;

/** Stands between the engine and a disk, and lets a fault begin at one call. Reads count too. */
class Cable {
  steps = 0;
  #disk;
  #plan;

  constructor(disk, database) {
    this.#disk = disk;
    for (const call of CALLS) this[call] = async (...args) => this.#next()[call](...args);
    this.carry(database);
  }

  // Each of these opens a file, and then uses it.

  async read(path, range) {
    const bytes = await this.#next().read(path, range);
    this.#nextOnOpenFile();
    return bytes;
  }

  async writeNew(path, parts) {
    const disk = this.#next();
    try {
      this.#nextOnOpenFile();
    } catch (error) {
      await disk.writeNew(path, []);
      throw error;
    }
    await disk.writeNew(path, parts);
    this.#nextOnOpenFile();
  }

  async syncFolder(path) {
    const disk = this.#next();
    await disk.stat(path);
    this.#nextOnOpenFile();
    await disk.syncFolder(path);
  }

  /** The index is on the same disk. */
  carry(database) {
    database.onStep = () => void this.#nextOnOpenFile();
    return database;
  }

  start(plan) {
    [this.#plan, this.steps] = [plan, 0];
  }

  mend() {
    this.#plan = undefined;
  }

  #next() {
    const { fault, step, standIn } = this.#plan ?? {};
    const now = this.steps++;
    if (fault === 'fail' && now === step) throw systemError('EIO');
    const isAway = fault === 'blink' ? now === step : fault !== 'fail' && now >= step;
    return isAway ? standIn : this.#disk;
  }

  /** After a lazy unmount these go on working. */
  #nextOnOpenFile() {
    if (this.#next() !== this.#disk && this.#plan.isPulled) throw systemError('EIO');
    return true;
  }
}

/** One seeded repository, on which each job is run again and again, with a fault at another of its calls each time. */
export class Outages {
  /** By job and fault, how many were tried. */
  seen = {};
  #options;
  #random;
  #work;
  #repository;
  #state;
  /** What each snapshot holds, by its sequence number. */
  #snapshots = new Map();

  /** One in `every` steps gets its faults. */
  constructor(options) {
    this.#options = options;
    this.#random = seededRandom(options.seed);
  }

  async run(work) {
    await this.#prepare(work);
    for (const job of JOBS) {
      const steps = await this.#try(job, {});
      for (let step = 0; step < steps; step++) {
        for (const fault of FAULTS.filter(() => this.#random() * this.#options.every < 1)) {
          await this.#try(job, { fault, step }).catch((cause) => {
            throw new Error(`${fault} at step ${step} of ${job}: ${describeError(cause)}`, { cause });
          });
          this.seen[`${job} ${fault}`] = (this.seen[`${job} ${fault}`] ?? 0) + 1;
        }
      }
    }
  }

  #upTo(count) {
    return Math.floor(this.#random() * count);
  }

  /** Three snapshots, of which the first is pinned, and garbage for a collection. */
  async #prepare(work) {
    const { disks, parity, dedup } = this.#options;
    [this.#work, this.#repository] = [work, join(work, 'repo')];
    const paths = disks > 0 ? Array.from({ length: disks }, (_, slot) => join(work, `disk${slot}`)) : undefined;
    await initRepository(this.#repository, { containerBytes: 16 * KIB, disks: paths, parity, dedup }, QUIET_LOG);
    if (paths)
      await writeLocation(this.#repository, { ...(await readLocation(this.#repository)), mountedDisks: paths });
    await mkdir(join(this.#repository, 'index'));
    const [files, database] = [await FaultyDisk.of(work), new MemoryDatabase()];
    const datasets = await this.#open(files, database);
    for (let day = 0; day < 4; day++) {
      for (const path of [PATHS[day], PATHS[this.#upTo(4)]])
        await datasets.write('a', path, contentsOf(this.#upTo(4), this.#upTo(3)));
      const record = await datasets.commit('a');
      if (day === 0) await datasets.parts.catalog.setPinned(record, true);
      if (day === 2) await datasets.parts.catalog.remove(record);
      else this.#snapshots.set(record.sequence, datasets.filesOf('a'));
    }
    await datasets.close();
    this.#state = { files, rows: database.rows };
  }

  /** An index that is asked for twice has been found unusable, and set aside. */
  async #openOptions(files, database) {
    await mkdir(join(this.#repository, 'index'), { recursive: true });
    let isFirst = true;
    const openDatabase = async () => {
      if (!isFirst) database.rows = new Map();
      isFirst = false;
      return database;
    };
    return { files, threads: this.#options.threads, openDatabase };
  }

  async #open(files, database) {
    return Datasets.open(this.#repository, {}, await this.#openOptions(files, database));
  }

  /** Returns how many steps the job took. */
  async #try(job, { fault, step }) {
    const disk = this.#state.files.afterPowerCut(this.#random, 1);
    const database = new MemoryDatabase(job === 'rebuild' ? undefined : this.#state.rows);
    const cable = new Cable(disk, database);
    const isMountPoint = (path) => path === this.#work || dirname(path) === this.#work;
    const standIn = disk.skeleton(fault === 'empty' ? () => true : isMountPoint);
    const bare = standIn.paths;
    const promised = new Map(this.#snapshots);

    let datasets = job === 'rebuild' ? undefined : await this.#open(cable, database);
    const victim = datasets?.parts.catalog.histories.all()[1].record.sequence;
    if (job === 'commit') await datasets.write('b', 'new', contentsOf(4, 0));
    const jobs = {
      commit: async () => promised.set((await datasets.commit('b')).sequence, datasets.filesOf('b')),
      forget: () => datasets.forget(1),
      gc: () => datasets.collect(),
      verify: async () => assert.deepEqual((await verify(datasets.parts, { repair: true })).damagedPaths, []),
      rebuild: async () =>
        (await openEngine(this.#repository, surroundings(await this.#openOptions(cable, database)))).close(),
    };
    cable.start({ fault, step, standIn, isPulled: this.#random() < 0.5 });
    const failure = await jobs[job]().then(() => undefined, describeError);
    const { steps } = cable;
    cable.mend();
    if (failure) assert.match(failure, fault ? EXPECTED_FAILURE : /^$/);
    if (fault !== 'empty') assert.deepEqual(standIn.paths, bare, 'something is written under a bare mount point');
    const isForgotten = job === 'forget' && (failure === undefined || failure.startsWith('forgot '));
    if (isForgotten) promised.delete(victim);

    datasets ??= await this.#open(cable, database);
    await this.#goOn(datasets, promised).finally(() => datasets.close());
    const reopened = await this.#open(disk, this.#random() < 0.5 ? database : new MemoryDatabase());
    await this.#check(reopened, promised).finally(() => reopened.close());
    return steps;
  }

  /** Without a restart. */
  async #goOn(datasets, promised) {
    // The daemon does this by itself, two seconds later.
    await datasets.sync();
    await datasets.write('c', 'f', contentsOf(this.#upTo(5), 0));
    promised.set((await datasets.commit('c')).sequence, datasets.filesOf('c'));
    await datasets.collect();
    const { problems, damagedPaths } = await verify(datasets.parts, { repair: true });
    assert.deepEqual({ problems, damagedPaths }, { problems: [], damagedPaths: [] });
  }

  async #check({ parts }, promised) {
    const records = parts.catalog.histories.all().map(({ record }) => record);
    const found = new Map();
    for (const { sequence, root } of records) found.set(sequence, await readFiles(parts, root.body));
    assert.deepEqual([...found.keys()].sort(), [...promised.keys()].sort());
    assert.deepEqual(found, promised);
    assert.ok(parts.catalog.isPinned(records[0]), 'the pin is lost');
  }
}
