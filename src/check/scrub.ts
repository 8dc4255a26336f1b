import type { ConfigFile } from '../config/config-file.js';
import { containerName, listContainers, type ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import { StoredNumber } from '../index/settings.js';
import type { IndexTables } from '../index/tables.js';
import type { Checkpointer } from '../live/checkpointer.js';
import { Catalog } from '../snapshot/catalog.js';
import type { Redundancy } from '../store/redundancy.js';
import type { SerialQueue } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import { defined } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { RateLimit } from '../util/rate-limit.js';
import { ContainerChecker, type CheckerParts } from './container-checker.js';

/** A scrub rests this many times as long as it has worked. */
const REST_FACTOR = 4;
const MAX_REST_MS = 2000;
/** Downloads cost money, and the server checks its own disks. */
const DISTANT_SHARE = 0.02;

export interface ScrubParts extends CheckerParts, Pick<IndexTables, 'damage' | 'index' | 'layoutTable'> {
  readonly isDistant: boolean;
  readonly redundancy: Redundancy;
  readonly configFile: ConfigFile;
  readonly checkpointer: Checkpointer;
  readonly pace: RateLimit;
  readonly gcQueue: SerialQueue;
  readonly clock: Clock;
  readonly log: Log;
}

function finishedAtMsIn(index: BufferedIndex): StoredNumber {
  return StoredNumber.of(index, 'scrubbed');
}

/** When the last round ended. */
export function lastScrubTime(index: BufferedIndex): Date | undefined {
  const { value } = finishedAtMsIn(index);
  return value === 0 ? undefined : new Date(value);
}

/**
 * Reads the store in the background, so that damage is found while the originals or the parity can still mend it.
 * It goes on where it was after a remount.
 */
export class Scrubber {
  readonly #parts: ScrubParts;
  readonly #finishedAtMs: StoredNumber;
  readonly #firstMountedAtMs: StoredNumber;
  /** The last container that this round has checked. */
  readonly #cursor: StoredNumber;

  constructor(parts: ScrubParts) {
    this.#parts = parts;
    this.#finishedAtMs = finishedAtMsIn(parts.index);
    this.#firstMountedAtMs = StoredNumber.of(parts.index, 'first mounted');
    this.#cursor = StoredNumber.of(parts.index, 'scrubbed up to');
  }

  get #usualShare(): number {
    return this.#parts.isDistant ? DISTANT_SHARE : 1;
  }

  /** Zero or less if a round is due. */
  msUntilDue(intervalMs: number): number {
    if (this.#firstMountedAtMs.value === 0) this.#firstMountedAtMs.set(this.#parts.clock.now());
    return Math.max(this.#finishedAtMs.value, this.#firstMountedAtMs.value) + intervalMs - this.#parts.clock.now();
  }

  /** `waitForCalm` is awaited before each object. It ends the round by throwing. `share` of the data is read. */
  async run(waitForCalm: (atLeastMs: number) => Promise<void>, share = this.#usualShare): Promise<void> {
    const { checkpointer, configFile, gcQueue, index, log, redundancy, store } = this.#parts;
    let workedMs = 0;
    const inTurn = async (check: () => Promise<void>): Promise<void> => {
      await waitForCalm(Math.min(MAX_REST_MS, REST_FACTOR * workedMs));
      const start = performance.now();
      // Or it would take a container that is being freed for a lost one.
      await gcQueue.run(check);
      workedMs = performance.now() - start;
    };

    let listed = new Set<ContainerId>();
    if (share < 1) await inTurn(async () => void (listed = new Set(await listContainers(store))));
    for (const [key] of scanAll(index, PREFIX.layouts)) {
      const container = keyNumber(key) as ContainerId;
      if (container <= this.#cursor.value) continue;
      // One that is not listed is read, which tells whether it is lost or only new.
      if (listed.has(container) && Math.random() >= share) continue;
      await inTurn(() => this.#checkContainer(container));
      this.#cursor.set(container);
      checkpointer.schedule();
    }
    for (const name of await redundancy.mirroredObjects()) await inTurn(() => this.#heal(name));
    await inTurn(async () => {
      const problems = [...(await configFile.problems()), ...(await Catalog.load(store)).damage];
      for (const problem of problems) log.problem(`scrub: ${problem}`);
    });
    this.#cursor.set(0);
    this.#finishedAtMs.set(this.#parts.clock.now());
    checkpointer.schedule();
    log.event('scrub finished');
  }

  async #checkContainer(container: ContainerId): Promise<void> {
    const { damage, layoutTable, log, pace } = this.#parts;
    if (!layoutTable.has(container)) return;
    await pace.spend(totalBytes(defined(layoutTable.find(container)), 'storedBytes'));
    await this.#heal(containerName(container));
    const checker = new ContainerChecker(this.#parts, (problem) =>
      log.problem(`scrub: ${problem}; run \`varve verify\``),
    );
    await checker.check(container);
    damage.add([...checker.damagedFrames.values()]);
  }

  async #heal(name: string): Promise<void> {
    const findings = await this.#parts.redundancy.heal(name);
    for (const { problem, isRepaired } of findings) {
      this.#parts.log.problem(`scrub: ${problem}${isRepaired ? ', and has been repaired' : ''}`);
    }
  }
}
