import { DaemonGoneError } from '../control/client.js';
import { listContainers } from '../container/container-id.js';
import type { Lender } from '../copy/lender.js';
import type { BorrowingCommands } from '../repository/borrowing-commands.js';
import type { Parts } from '../repository/wiring.js';
import type { Snapshot } from '../snapshot/history.js';
import { encodeSnapshotRecord } from '../snapshot/snapshot-record.js';
import { readWhatRemains } from '../store/object-store.js';
import { ignore, onAbort } from '../util/async.js';
import { codeOf, DamageError, defined, describeError, errorCode } from '../util/errors.js';
import { RateLimit } from '../util/rate-limit.js';
import type { ProgressOptions } from './options.js';
import { afterSnapshots } from './without-daemon.js';
import type { Reading, Target } from './target.js';

export interface LendingOptions extends ProgressOptions {
  /** For what is read from the lender, as it is stored there. */
  readonly bytesPerSecond?: number | undefined;
}

type ResultOf<Name extends keyof BorrowingCommands> = Awaited<ReturnType<BorrowingCommands[Name]>>;

/** Positions are those of `snapshots`. */
export function lenderOf(
  reading: Reading,
  snapshots: readonly Snapshot[],
  options: LendingOptions,
): Lender & { close(): void } {
  const { catalog, clock, config, keys, store } = reading;
  const pace = new RateLimit(clock, options.bytesPerSecond);
  let release = ignore;
  let isClosed = false;
  return {
    describe: () =>
      Promise.resolve({
        id: config.id,
        key: keys?.chunks,
        containerBytes: config.containerBytes,
        // A disk reads ahead by itself, and what lies between two frames would have to be decrypted.
        seekBytes: reading.isDistant ? config.seekBytes : 0,
        snapshots: snapshots.map(({ dataset, name, record }) => {
          return { dataset, name, isPinned: catalog.isPinned(record), record: encodeSnapshotRecord(record).toString() };
        }),
      }),
    async read(name, range) {
      const bytes = await (range ? store.read(name, range) : readWhatRemains(store, name)).catch((error: unknown) => {
        throw errorCode(error) === 'EIO' ? new DamageError(describeError(error)) : error;
      });
      await pace.spend(bytes?.length ?? 0);
      return bytes ?? null;
    },
    containers: () => listContainers(store),
    async hold(position) {
      const snapshot = defined(snapshots[position]);
      try {
        const next = await reading.hold(snapshot);
        (isClosed ? next : release)();
        release = next;
      } catch (error) {
        if (codeOf(error) !== 'NOT_FOUND') throw error;
        return false;
      }
      return catalog.isStillStored(snapshot.record);
    },
    showProgress: (...progress) => Promise.resolve(options.onProgress?.(...progress)).then(() => null),
    close() {
      isClosed = true;
      pace.lift();
      release();
    },
  };
}

/** Runs a command where `borrower` has its index, with all snapshots of `reading` to take from, in the catalog's order. */
export async function lendTo<Name extends keyof BorrowingCommands>(
  borrower: Target,
  reading: Reading,
  [command, argument]: [Name, Parameters<BorrowingCommands[Name]>[0]],
  options: LendingOptions,
): Promise<ResultOf<Name>> {
  const { signal } = options;
  const lender = lenderOf(reading, reading.catalog.histories.all(), options);
  const here = async (parts: Parts): Promise<unknown> => {
    const { borrowingCommands } = await import('../repository/borrowing-commands.js');
    const made: Snapshot[] = [];
    const commands = borrowingCommands(parts, lender, { signal, onSnapshot: (snapshot) => made.push(snapshot) });
    const running: Promise<unknown> = commands[command](argument as never);
    return running.finally(() => afterSnapshots(parts, made, signal));
  };
  const stopListening = onAbort(signal, () => lender.close());
  try {
    const daemon = await borrower.daemon();
    const remote = await daemon?.lend(command, argument, lender, signal).catch((error: unknown) => {
      if (!(error instanceof DaemonGoneError)) throw error;
    });
    return (remote ?? (await borrower.withEngine({ readOnly: false, signal }, here))) as ResultOf<Name>;
  } finally {
    stopListening();
    lender.close();
  }
}
