import { IngestThreads } from '../dedup/worker-pool.js';
import { StoredNumber } from '../index/settings.js';
import { settleAll } from '../util/async.js';
import { codeOf, toError, UserError } from '../util/errors.js';
import type { OpenStore } from './open-store.js';
import { wire, type Parts, type Wiring } from './wiring.js';

export interface EngineWiring extends Omit<Wiring, 'assertWritable' | 'threads'> {
  /** Threads that outlive the engine, for one who opens many. */
  readonly threads?: IngestThreads | undefined;
  /** Its own threads give way to other programs. */
  readonly isNice?: boolean | undefined;
  /** Why its database is an empty one, in the place of the index. */
  readonly indexFault?: string;
}

/** A repository with both its store and its index open, from then until it is closed. */
export class Engine {
  readonly store: OpenStore;
  readonly parts: Parts;
  /** The process before this one did not close the repository. */
  readonly hasCrashed: boolean;
  readonly indexFault: string | undefined;
  readonly #isOpen: StoredNumber;
  readonly #ownsThreads: boolean;

  constructor(store: OpenStore, wiring: EngineWiring) {
    this.store = store;
    this.indexFault = wiring.indexFault;
    this.#ownsThreads = wiring.threads === undefined;
    const threads = wiring.threads ?? new IngestThreads(wiring);
    this.parts = wire(store.parts, { ...wiring, threads, assertWritable: () => this.#assertWritable() });
    this.#isOpen = StoredNumber.of(this.parts.index, 'open');
    this.hasCrashed = this.#isOpen.value === 1;
    this.#isOpen.set(1);
  }

  /** For a shutdown that cannot wait: no more pauses, and no call to a distant store after `storeMs`. */
  hurry(storeMs: number): void {
    this.parts.pace.lift();
    this.parts.reclaimer.stopCollecting();
    setTimeout(() => this.store.giveUp(), storeMs).unref();
  }

  /** Makes everything durable, then lets go of the index and the store. It lets go even if saving fails. */
  async close(): Promise<void> {
    const { absorber, checkpointer, commitQueue, gcQueue, hosts, isReadOnly, reclaimer } = this.parts;
    try {
      reclaimer.stopCollecting();
      await gcQueue.idle();
      await commitQueue.idle();
      while (absorber.isBusy) await absorber.drain();
      if (!isReadOnly) await this.#saveAll();
    } finally {
      // Giving up the leases takes some round trips, and nothing goes to the store any more.
      await checkpointer.stop();
      await settleAll([this.discard(), hosts.close()]);
      await this.store.close();
    }
  }

  /** Lets go of the index without saving. The store stays open. */
  async discard(): Promise<void> {
    const { checkpointer, chunkIndex, gate, index, reclaimer, threads } = this.parts;
    reclaimer.detach();
    await checkpointer.stop();
    gate.releaseBallast();
    await chunkIndex.close();
    if (this.#ownsThreads) await threads.close();
    await index.close();
  }

  #assertWritable(): void {
    this.store.assertWriter();
    if (this.parts.isReadOnly)
      throw new UserError(
        'READ_ONLY',
        'the volume is read-only, because it was mounted with too few disks',
        'repair it, and mount it again',
      );
  }

  async #saveAll(): Promise<void> {
    const cause = await this.parts.packer.storeAll().then(() => this.#isOpen.set(0), toError);
    await this.parts.checkpointer.sync();
    const problem = 'all changes are saved in the index, and the next mount takes them to the store';
    if (cause) throw new UserError(codeOf(cause), problem, undefined, { cause });
  }
}
