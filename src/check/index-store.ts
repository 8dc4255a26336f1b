import ms from 'ms';
import { makeRoom, type FillParts } from '../backup/fill.js';
import { containerName, type ContainerId } from '../container/container-id.js';
import { skimContainer, type Skimmed } from '../container/skim.js';
import { Usage } from '../container/usage.js';
import type { Hosts } from '../hosts/hosts.js';
import { indexContainer, indexSkimmed, type SkimmingParts } from '../index/index-container.js';
import { readWhatRemains, type ObjectStore } from '../store/object-store.js';
import { inBatches, settleAll } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import { defined, describeError, isUnreadable } from '../util/errors.js';

const READ_TOGETHER = 8;
/** The wait for the next report of progress is a share of the time so far, within these bounds. */
const REPORT = { minMs: 3000, maxMs: 60_000, share: 0.25 };

export interface StoreIndexingParts extends SkimmingParts, Pick<FillParts, 'checkpointer' | 'gate'> {
  readonly store: ObjectStore;
  readonly hosts: Hosts;
  readonly clock: Clock;
}

async function readContainer(
  { log, store }: StoreIndexingParts,
  container: ContainerId,
): Promise<Skimmed | Buffer | undefined> {
  try {
    return (await skimContainer(store, container)) ?? (await readWhatRemains(store, containerName(container)));
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    return void log.problem(`${containerName(container)}: ${describeError(error)}`);
  }
}

/** In lines, because any command may find itself rebuilding, and so may a daemon with no terminal. */
function progressReporter({ clock, log }: StoreIndexingParts, total: number): (done: number) => void {
  const startMs = clock.uptimeMs();
  let nextMs = REPORT.minMs;
  return (done) => {
    const spentMs = clock.uptimeMs() - startMs;
    if (spentMs < nextMs || done === total) return;
    nextMs = spentMs + Math.min(REPORT.maxMs, Math.max(REPORT.minMs, REPORT.share * spentMs));
    const left = ms(1000 * Math.ceil((spentMs * (total - done)) / done / 1000));
    log.problem(`rebuilding the index: ${done} of ${total} containers are read, about ${left} left`);
  };
}

/** Enters the chunks of all containers that this host uses. */
export async function indexStore(parts: StoreIndexingParts): Promise<void> {
  const { hosts } = parts;
  const used = await hosts.usedContainers();
  const closing = await hosts.closingContainers();
  const containers = used.filter((container) => !closing.has(container));
  const [ownChunks, report] = [new Usage(), progressReporter(parts, containers.length)];
  let done = 0;
  for (const batch of inBatches(containers, READ_TOGETHER)) {
    const contents = await settleAll(batch.map((container) => readContainer(parts, container)));
    for (const [position, found] of contents.entries()) {
      const container = defined(batch[position]);
      const present = hosts.owns(container) ? ownChunks : undefined;
      if (Buffer.isBuffer(found)) indexContainer(parts, container, found, present);
      else if (found) indexSkimmed(parts, container, found, present);
    }
    await makeRoom(parts);
    report((done += batch.length));
  }
}
