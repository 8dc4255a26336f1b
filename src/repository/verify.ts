import { LRUCache } from 'lru-cache';
import { containerName, listContainers } from '../container/container-id.js';
import type { FrameAddress } from '../container/frame.js';
import { Layouts } from '../container/layouts.js';
import { fingerprintOf, runKey, type Run } from '../container/run.js';
import { lruPolicy } from '../read/cache-policy.js';
import { ChunkReader } from '../read/chunk-reader.js';
import { FrameFetcher } from '../read/frame-fetcher.js';
import { Catalog } from '../snapshot/catalog.js';
import type { FileBody, Listing } from '../snapshot/tree-entry.js';
import { TreeReader } from '../snapshot/tree-reader.js';
import type { ObjectStore } from '../store/object-store.js';
import { TimeSlice } from '../support/async.js';
import { MIB, totalLength } from '../support/bytes.js';
import { decodeCheckedJson } from '../support/checksum.js';
import { DamageError } from '../support/errors.js';
import { joinNames, nameToText, type RawName } from '../support/raw-name.js';
import { CONFIG_OBJECTS } from './config.js';
import { ContainerChecker } from './container-checker.js';

const MAX_LISTED = 1000;
const TREE_CACHE_BYTES = 64 * MIB;

export interface VerifyReport {
  ok: boolean;
  snapshots: number;
  containers: number;
  bytesRead: number;
  /** What is wrong in the store. Both lists stop at 1,000 lines. */
  problems: string[];
  /** `DATASET/SNAPSHOT/PATH` of each file or folder that cannot be read whole. */
  damagedPaths: string[];
  damagedPathCount: number;
  damagedFrames: FrameAddress[];
}

class Verification {
  readonly #store: ObjectStore;
  readonly #problems = new Set<string>();
  readonly #damagedPaths: string[] = [];
  readonly #checker: ContainerChecker;
  readonly #trees: TreeReader;
  readonly #soundDirectories = new LRUCache<string, true>({ max: 200_000 });
  readonly #soundDeltas = new LRUCache<string, true>({ max: 200_000 });
  readonly #chunks: ChunkReader;
  readonly #slice = new TimeSlice();
  #damagedPathCount = 0;

  constructor(store: ObjectStore) {
    // A reader of its own, so that nothing comes from a cache that was filled before the damage.
    const chunks = new ChunkReader(new FrameFetcher(store, new Layouts(store), Infinity), TREE_CACHE_BYTES, lruPolicy);
    this.#chunks = chunks;
    this.#store = store;
    this.#checker = new ContainerChecker(store, (problem) => this.#noteProblem(problem));
    this.#trees = new TreeReader((run) => chunks.readRun(run));
  }

  async run(): Promise<VerifyReport> {
    await this.#checkConfig();
    const catalog = await Catalog.load(this.#store);
    for (const line of catalog.damage) this.#noteProblem(line);
    const containers = await listContainers(this.#store);
    for (const container of containers) await this.#checker.check(container);
    const snapshots = catalog.all();
    for (const { dataset, name, record } of snapshots) {
      await this.#checkDirectory(record.root.body, joinNames(dataset, name as RawName));
    }
    return {
      ok: this.#problems.size === 0 && this.#damagedPathCount === 0,
      snapshots: snapshots.length,
      containers: containers.length,
      bytesRead: this.#checker.bytesRead,
      problems: [...this.#problems],
      damagedPaths: this.#damagedPaths,
      damagedPathCount: this.#damagedPathCount,
      damagedFrames: [...this.#checker.damagedFrames.values()],
    };
  }

  async #checkConfig(): Promise<void> {
    for (const name of CONFIG_OBJECTS) {
      try {
        decodeCheckedJson((await this.#store.read(name)) ?? Buffer.alloc(0));
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        this.#noteProblem(`${name}: missing or damaged`);
      }
    }
  }

  async #checkDirectory({ top }: Listing, path: RawName): Promise<void> {
    const key = top ? runKey(top) : undefined;
    if (key === undefined || this.#soundDirectories.get(key)) return;
    const damagedBefore = this.#damagedPathCount;
    const skipPage = (damage: DamageError): void => {
      this.#noteProblem(damage.message);
      this.#noteDamaged(path);
    };
    for await (const entries of this.#trees.directories.pagesOf(top, skipPage)) {
      for (const { name, body } of entries) {
        if (body.type === 'directory') await this.#checkDirectory(body, joinNames(path, name));
        if (body.type === 'file' && !(await this.#isFileSound(body))) this.#noteDamaged(joinNames(path, name));
      }
      await this.#slice.yieldIfSpent();
    }
    if (this.#damagedPathCount === damagedBefore) this.#soundDirectories.set(key, true);
  }

  async #isFileSound({ recipe, size }: FileBody): Promise<boolean> {
    let length = 0;
    for await (const pieces of this.#trees.pagesOfRecipe(recipe, (damage) => this.#noteProblem(damage.message))) {
      for (const { run } of pieces) {
        if (run && !(await this.#isRunSound(run))) return false;
      }
      length += totalLength(pieces);
    }
    return length === size;
  }

  async #isRunSound(run: Run): Promise<boolean> {
    if (!(await this.#checker.isSound(run))) return false;
    const key = run.delta && `${runKey(run)} ${runKey(run.delta.base)}`;
    if (run.delta === undefined || key === undefined || this.#soundDeltas.has(key)) return true;
    if (!(await this.#checker.isSound(run.delta.base))) return false;
    try {
      for (const { bytes, fingerprint } of await this.#chunks.wholeChunks(run, 0, run.length)) {
        if (fingerprintOf(bytes) !== fingerprint)
          throw new DamageError(`a delta in ${containerName(run.container)} does not match its SHA-256`);
      }
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.#noteProblem(error.message);
      return false;
    }
    this.#soundDeltas.set(key, true);
    return true;
  }

  #noteProblem(problem: string): void {
    if (this.#problems.size < MAX_LISTED) this.#problems.add(problem);
  }

  #noteDamaged(path: RawName): void {
    if (this.#damagedPathCount++ < MAX_LISTED) this.#damagedPaths.push(nameToText(path));
  }
}

/** Reads every object in the store, then follows every reference of every snapshot. */
export function verify(store: ObjectStore): Promise<VerifyReport> {
  return new Verification(store).run();
}
