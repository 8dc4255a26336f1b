import { containerName, listContainers, type ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import { WHOLE_CONTAINER } from '../index/damage-table.js';
import { scanAll } from '../index/database.js';
import { keyNumber, PREFIX } from '../index/keys.js';
import { StoredNumber } from '../index/settings.js';
import { Catalog } from '../snapshot/catalog.js';
import { defined } from '../util/errors.js';
import { logEvent, logProblem } from '../util/log.js';
import { damagedConfigs } from '../config/config.js';
import { ContainerChecker } from './container-checker.js';
import { smallObjectsOf } from './verify.js';
import type { Workspace } from '../repository/wiring.js';

/** A scrub rests this many times as long as it has worked. */
const REST_FACTOR = 4;
const MAX_REST_MS = 2000;
/** Downloads cost money, and the server checks its own disks. */
const REMOTE_SHARE = 0.02;

/**
 * Reads the store in the background, so that damage is found while the originals or the parity can still mend it.
 * It goes on where it was after a remount.
 */
export class Scrubber {
  readonly #workspace: Workspace;
  readonly #finishedAtMs: StoredNumber;
  readonly #firstMountedAtMs: StoredNumber;
  /** The last container that this round has checked. */
  readonly #cursor: StoredNumber;

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
    this.#finishedAtMs = new StoredNumber(workspace.index, 'scrubbed');
    this.#firstMountedAtMs = new StoredNumber(workspace.index, 'first mounted');
    this.#cursor = new StoredNumber(workspace.index, 'scrubbed up to');
  }

  get #usualShare(): number {
    return this.#workspace.archive.backend.isRemote ? REMOTE_SHARE : 1;
  }

  get lastFinished(): Date | undefined {
    return this.#finishedAtMs.value === 0 ? undefined : new Date(this.#finishedAtMs.value);
  }

  /** Zero or less if a round is due. */
  msUntilDue(intervalMs: number): number {
    if (this.#firstMountedAtMs.value === 0) this.#firstMountedAtMs.set(Date.now());
    return Math.max(this.#finishedAtMs.value, this.#firstMountedAtMs.value) + intervalMs - Date.now();
  }

  /** `waitForCalm` is awaited before each object. It ends the round by throwing. `share` of the data is read. */
  async run(waitForCalm: (atLeastMs: number) => Promise<void>, share = this.#usualShare): Promise<void> {
    const { archive, checkpointer, index, reclaimer } = this.#workspace;
    let workedMs = 0;
    const inTurn = async (check: () => Promise<void>): Promise<void> => {
      await waitForCalm(Math.min(MAX_REST_MS, REST_FACTOR * workedMs));
      const start = performance.now();
      // Or it would take a container that is being freed for a lost one.
      await reclaimer.queue.run(check);
      workedMs = performance.now() - start;
    };

    let listed = new Set<ContainerId>();
    if (share < 1) await inTurn(async () => void (listed = new Set(await listContainers(archive.store))));
    for (const [key] of scanAll(index, PREFIX.layouts)) {
      const container = keyNumber(key) as ContainerId;
      if (container <= this.#cursor.value) continue;
      // One that is not listed is read, which tells whether it is lost or only new.
      if (listed.has(container) && Math.random() >= share) continue;
      await inTurn(() => this.#checkContainer(container));
      this.#cursor.set(container);
      checkpointer.schedule();
    }
    for (const name of await smallObjectsOf(archive)) await inTurn(() => this.#heal(name));
    await inTurn(async () => {
      const problems = [
        ...(await damagedConfigs(archive.backend.store)),
        ...(await Catalog.load(archive.store)).damage,
      ];
      for (const problem of problems) logProblem(`scrub: ${problem}`);
    });
    this.#cursor.set(0);
    this.#finishedAtMs.set(Date.now());
    checkpointer.schedule();
    logEvent('scrub finished');
  }

  async #checkContainer(container: ContainerId): Promise<void> {
    const { archive, damage, layouts, pace } = this.#workspace;
    if (!layouts.has(container)) return;
    await pace.spend(totalBytes(defined(layouts.find(container)), 'storedBytes'));
    await this.#heal(containerName(container));
    const checker = new ContainerChecker(archive, (problem) => logProblem(`scrub: ${problem}; run \`varve verify\``));
    const frames = await checker.check(container);
    damage.add(
      frames.length === 0 && checker.damagedFrames.size === 0
        ? [{ container, number: WHOLE_CONTAINER }]
        : [...checker.damagedFrames.values()],
    );
  }

  async #heal(name: string): Promise<void> {
    const { array } = this.#workspace.archive.backend;
    const findings = (await array?.audit(name, true)) ?? [];
    if (findings.some(({ isRepaired }) => isRepaired)) await array?.protectAll();
    for (const { problem, isRepaired } of findings) {
      logProblem(`scrub: ${problem}${isRepaired ? ', and has been repaired' : ''}`);
    }
  }
}
