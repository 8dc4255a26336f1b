import { hostname } from 'node:os';
import { fingerprintOf, type ChunkKey } from '../container/fingerprint.js';
import type { ObjectStore } from '../store/object-store.js';
import { SerialQueue } from '../support/async.js';
import { describeError, type UserError } from '../support/errors.js';
import { logProblem } from '../support/log.js';
import { nameBytes, nameToText, type RawName } from '../support/raw-name.js';
import { ClaimChain } from './claim-chain.js';
import { ShutOutError } from './hosts.js';

export const DEFAULT_LEASE_MS = 5 * 60_000;

interface LeaseTerms {
  readonly host: string;
  readonly machine: string;
  readonly expiresAtMs: number;
}

/** Gives each dataset one writer. A host takes a lease at its first commit, and renews it until it unmounts. */
export class DatasetLeases {
  readonly #store: ObjectStore;
  readonly #host: string;
  readonly #key: ChunkKey;
  readonly #durationMs: number;
  readonly #held = new Set<RawName>();
  readonly #queue = new SerialQueue();
  #timer: NodeJS.Timeout | undefined;

  constructor(store: ObjectStore, host: string, key: ChunkKey, durationMs: number) {
    this.#store = store;
    this.#host = host;
    this.#key = key;
    this.#durationMs = durationMs;
  }

  /** Takes or renews a lease, or throws. */
  take(dataset: RawName): Promise<void> {
    return this.#queue.run(async () => {
      await this.#extend(dataset, Date.now() + this.#durationMs);
      this.#held.add(dataset);
      this.#timer ??= setInterval(
        () => void this.#extendAll(Date.now() + this.#durationMs),
        this.#durationMs / 3,
      ).unref();
    });
  }

  async assertHeld(dataset: RawName): Promise<void> {
    const { value } = await this.#chainOf(dataset).top();
    if (value?.host !== this.#host) throw takenError(dataset, value);
  }

  async releaseAll(): Promise<void> {
    clearInterval(this.#timer);
    await this.#extendAll(0);
  }

  #extendAll(expiresAtMs: number): Promise<void> {
    return this.#queue.run(async () => {
      for (const dataset of this.#held) {
        await this.#extend(dataset, expiresAtMs).catch((error) => {
          // The next commit asks again.
          this.#held.delete(dataset);
          logProblem(`a lease is lost: ${describeError(error)}`);
        });
      }
    });
  }

  async #extend(dataset: RawName, expiresAtMs: number): Promise<void> {
    const chain = this.#chainOf(dataset);
    for (;;) {
      const top = await chain.top();
      if (top.value && top.value.host !== this.#host && top.value.expiresAtMs > Date.now())
        throw takenError(dataset, top.value);
      if (await chain.follow(top, { host: this.#host, machine: hostname(), expiresAtMs })) return;
    }
  }

  #chainOf(dataset: RawName): ClaimChain<LeaseTerms> {
    const hidden = Buffer.from(fingerprintOf(nameBytes(dataset), this.#key), 'latin1').toString('hex', 0, 16);
    return new ClaimChain(this.#store, `leases/${hidden}`);
  }
}

function takenError(dataset: RawName, terms: LeaseTerms | undefined): UserError {
  const holder = terms
    ? `host ${terms.host} (${terms.machine}) until ${new Date(terms.expiresAtMs).toISOString()}`
    : 'another host';
  return new ShutOutError(
    `the dataset "${nameToText(dataset)}" is leased to ${holder}; unmount it there, or give the folder another name`,
  );
}
