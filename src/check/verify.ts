import type { ConfigFile } from '../config/config-file.js';
import { missingFrom } from '../consistency/record-copies.js';
import { containerName, listContainers } from '../container/container-id.js';
import { fingerprintOf } from '../container/fingerprint.js';
import type { FrameAddress } from '../container/frame.js';
import { runKey, type Run } from '../container/run.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import { separateReaders } from '../read/readers.js';
import { Catalog } from '../snapshot/catalog.js';
import type { OnDamagedPage } from '../snapshot/page-reader.js';
import type { FileBody, Listing } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import type { MeteredStore } from '../store/metered-store.js';
import { CONTAINER_FOLDER } from '../store/object-store.js';
import type { Finding, Redundancy } from '../store/redundancy.js';
import { TimeSlice } from '../util/async.js';
import { MIB, totalLength } from '../util/bytes.js';
import { DamageError } from '../util/errors.js';
import { lruOf } from '../util/lru.js';
import type { Watcher } from '../util/progress.js';
import { joinNames, nameToText, type RawName } from '../util/raw-name.js';
import { ContainerChecker, type CheckerParts } from './container-checker.js';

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
  /** What `--repair` has put right, up to 1,000 lines. */
  repairs: string[];
  repairCount: number;
}

export interface VerifyOptions extends Watcher {
  /** Only for the process that may write to the store. */
  readonly repair?: boolean | undefined;
}

export interface VerifyParts extends CheckerParts {
  readonly store: MeteredStore;
  readonly redundancy: Redundancy;
  readonly configFile: ConfigFile;
  readonly catalog: Catalog;
}

class Verification {
  readonly #parts: VerifyParts;
  readonly #options: VerifyOptions;
  readonly #repairs: string[] = [];
  #repairCount = 0;
  readonly #problems = new Set<string>();
  readonly #damagedPaths: string[] = [];
  readonly #checker: ContainerChecker;
  readonly #trees: TreeReader;
  readonly #soundDirectories = lruOf<string, true>(200_000);
  readonly #soundDeltas = lruOf<string, true>(200_000);
  readonly #chunks: ChunkReader;
  readonly #slice = new TimeSlice();
  #damagedPathCount = 0;

  constructor(parts: VerifyParts, options: VerifyOptions) {
    // Nothing may come from a cache that was filled before the damage.
    ({ chunks: this.#chunks, trees: this.#trees } = separateReaders(parts.store, TREE_CACHE_BYTES));
    this.#parts = parts;
    this.#options = options;
    this.#checker = new ContainerChecker(parts, (problem) => this.#noteProblem(problem));
  }

  async run(): Promise<VerifyReport> {
    const { redundancy, store } = this.#parts;
    const { repair = false, onProgress, signal } = this.#options;
    if (repair) this.#noteFindings(await redundancy.takeReplacements());
    for (const name of await redundancy.mirroredObjects()) this.#noteFindings(await redundancy.audit(name, repair));
    // A disk that is back may have brought records, whose data must be kept from now on.
    if (repair) await this.#parts.catalog.reload();
    const catalog = await this.#checkRecords();
    for (const line of catalog.damage) this.#noteProblem(line);

    const containers = await listContainers(store);
    let totalBytes = 0;
    if (onProgress) for await (const { size } of store.list(CONTAINER_FOLDER)) totalBytes += size;
    for (const container of containers) {
      onProgress?.(this.#checker.bytesRead, totalBytes);
      signal?.throwIfAborted();
      this.#noteFindings(await redundancy.audit(containerName(container), repair));
      await this.#checker.check(container);
    }
    this.#noteFindings(await redundancy.finishAudit(repair));
    await this.#checkConfig();

    const snapshots = catalog.histories.all();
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
      repairs: this.#repairs,
      repairCount: this.#repairCount,
    };
  }

  /** Returns a catalog of what the store has now. */
  async #checkRecords(): Promise<Catalog> {
    const { store, catalog: known } = this.#parts;
    const { repair = false } = this.#options;
    const expected = known.objects();
    const found = await Catalog.load(store, known.host);
    const vanished = missingFrom(found, expected);
    for (const [object, bytes] of vanished) {
      if (await found.mayOthersHaveRemoved(object)) continue;
      if (repair) await store.create(object, [bytes()]);
      this.#noteFindings([{ problem: `${object}: missing`, isRepaired: repair }]);
    }
    if (repair && vanished.length > 0) await found.reload();
    return found;
  }

  async #checkConfig(): Promise<void> {
    const { configFile, redundancy } = this.#parts;
    const problems = await configFile.problems();
    const isRepaired = this.#options.repair === true && problems.length === 1 && redundancy.trouble === undefined;
    if (isRepaired) await configFile.repair();
    this.#noteFindings(problems.map((problem) => ({ problem, isRepaired })));
  }

  #noteFindings(findings: readonly Finding[]): void {
    for (const { problem, isRepaired } of findings) {
      if (!isRepaired) this.#noteProblem(problem);
      else if (this.#repairCount++ < MAX_LISTED) this.#repairs.push(problem);
    }
  }

  async #checkDirectory({ top }: Listing, path: RawName): Promise<void> {
    const key = top ? runKey(top) : undefined;
    if (key === undefined || this.#soundDirectories.get(key)) return;
    const damagedBefore = this.#damagedPathCount;
    const skipPage: OnDamagedPage = async (...page) => {
      await this.#notePage(...page);

      this.#noteDamaged(path);
    };
    for await (const entries of this.#trees.directories.pagesOf(top, skipPage)) {
      for (const { name, body } of entries) {
        if (body.type === 'directory') await this.#checkDirectory(body, joinNames(path, name));
        if (body.type === 'file' && !(await this.#isFileSound(body))) this.#noteDamaged(joinNames(path, name));
      }
      await this.#slice.yieldIfSpent();
      this.#options.signal?.throwIfAborted();
    }
    if (this.#damagedPathCount === damagedBefore) this.#soundDirectories.set(key, true);
  }

  async #isFileSound({ recipe, size }: FileBody): Promise<boolean> {
    let [length, isSound] = [0, true];
    for await (const pieces of this.#trees.pagesOfRecipe(recipe, this.#notePage)) {
      // It goes on past the first, so that every lost container that the file needs is listed.
      for (const { run } of pieces) if (run && !(await this.#isRunSound(run))) isSound = false;
      length += totalLength(pieces);
    }
    return isSound && length === size;
  }

  /** The checker then lists its frame, also if the whole container is lost. */
  readonly #notePage: OnDamagedPage = async (damage, page) => {
    this.#noteProblem(damage.message);
    await this.#checker.isSound(page);
  };

  async #isRunSound(run: Run): Promise<boolean> {
    const verdicts: boolean[] = [];
    for (const stored of [run, ...(run.delta ? [run.delta.base] : [])])
      verdicts.push(await this.#checker.isSound(stored));
    if (verdicts.includes(false)) return false;

    const key = run.delta && `${runKey(run)} ${runKey(run.delta.base)}`;
    if (run.delta === undefined || key === undefined || this.#soundDeltas.has(key)) return true;

    try {
      for (const { bytes, fingerprint } of await this.#chunks.wholeChunks(run, 0, run.length)) {
        if (fingerprintOf(bytes, this.#parts.keys?.chunks) !== fingerprint)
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
export function verify(parts: VerifyParts, options: VerifyOptions = {}): Promise<VerifyReport> {
  return new Verification(parts, options).run();
}
