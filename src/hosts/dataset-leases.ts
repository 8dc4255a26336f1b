import { hostname } from 'node:os';
import { fingerprintOf, type ChunkKey } from '../container/fingerprint.js';
import type { ObjectStore } from '../store/object-store.js';
import { SerialQueue, settleAll } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import { describeError, type UserError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { nameBytes, nameToText, type RawName } from '../util/raw-name.js';
import { ClaimChain } from './claim-chain.js';
import { aliveUntilMs, Heartbeat } from './heartbeat.js';
import { ShutOutError } from './hosts.js';

const DEFAULT_LEASE_MS = 5 * 60_000;
/** A release that knows no heartbeats keeps off such a lease until it is given up. */
const END_OF_TIME_MS = Date.UTC(9999, 0);

interface LeaseTerms {
  readonly host: string;
  readonly machine: string;
  readonly expiresAtMs: number;
  /** With this, the lease runs out when the heartbeat does. */
  readonly heartbeat?: string;
}

export interface LeaseOptions {
  /** It hides the names of the datasets. */
  readonly key: ChunkKey;
  readonly durationMs: number | undefined;
  readonly clock: Clock;
  readonly log: Log;
}

/** Gives each dataset one writer. A host takes a lease at its first commit, and has it until it unmounts. */
export class DatasetLeases {
  readonly #store: ObjectStore;
  readonly #host: string;
  readonly #key: ChunkKey;
  readonly #heartbeat: Heartbeat;
  readonly #clock: Clock;
  readonly #log: Log;
  /** With the number of this process's link. */
  readonly #taken = new Map<RawName, number>();
  readonly #chains = new Map<RawName, ClaimChain<LeaseTerms>>();
  readonly #queue = new SerialQueue();

  constructor(store: ObjectStore, host: string, { key, durationMs = DEFAULT_LEASE_MS, clock, log }: LeaseOptions) {
    this.#clock = clock;
    this.#log = log;
    this.#store = store;
    this.#host = host;
    this.#key = key;
    this.#heartbeat = new Heartbeat(store, host, durationMs, clock);
  }

  /** Takes or renews a lease, unless `assertMayTake` throws or another host has it. */
  take(dataset: RawName, assertMayTake: () => Promise<void>): Promise<void> {
    return this.#queue.run(async () => {
      await settleAll([assertMayTake(), this.#heartbeat.keepUp()]);
      this.#taken.set(dataset, await this.#claim(dataset));
    });
  }

  numberOf(dataset: RawName): number | undefined {
    return this.#taken.get(dataset);
  }

  async assertHeld(dataset: RawName): Promise<void> {
    const { value } = await this.#chainOf(dataset).top();
    if (value?.host !== this.#host) throw takenError(dataset, value && (await this.#asOfNow(value)));
  }

  releaseAll(): Promise<void> {
    return this.#queue.run(async () => {
      try {
        // If another host has taken one meanwhile, its link is in the way or above.
        const ended = { host: this.#host, machine: hostname(), expiresAtMs: 0 };
        const releases = [...this.#taken].map(([dataset, number]) => this.#chainOf(dataset).offer({ number }, ended));
        await settleAll([this.#heartbeat.stop(), ...releases]);
      } catch (error) {
        this.#log.problem(`the leases are left to run out: ${describeError(error)}`);
      }
      this.#taken.clear();
    });
  }

  async #asOfNow(terms: LeaseTerms): Promise<LeaseTerms> {
    const { host, heartbeat } = terms;
    return heartbeat ? { ...terms, expiresAtMs: await aliveUntilMs(this.#store, host, heartbeat) } : terms;
  }

  /** Returns the number of its link. */
  async #claim(dataset: RawName): Promise<number> {
    const terms = { expiresAtMs: END_OF_TIME_MS, heartbeat: this.#heartbeat.id };

    const chain = this.#chainOf(dataset);
    for (;;) {
      const top = await chain.top();
      if (top.value?.heartbeat === terms.heartbeat) return top.number;
      const other = top.value && top.value.host !== this.#host && (await this.#asOfNow(top.value));
      if (other && other.expiresAtMs > this.#clock.now()) throw takenError(dataset, other);
      if (await chain.follow(top, { host: this.#host, machine: hostname(), ...terms })) return top.number + 1;
    }
  }

  #chainOf(dataset: RawName): ClaimChain<LeaseTerms> {
    const hidden = Buffer.from(fingerprintOf(nameBytes(dataset), this.#key), 'latin1').toString('hex', 0, 16);
    const chain = this.#chains.get(dataset) ?? new ClaimChain(this.#store, `leases/${hidden}`);
    this.#chains.set(dataset, chain);
    return chain;
  }
}

function takenError(dataset: RawName, terms: LeaseTerms | undefined): UserError {
  const holder = terms
    ? `host ${terms.host} (${terms.machine}) until ${new Date(terms.expiresAtMs).toISOString()}`
    : 'another host';
  return new ShutOutError(
    `the dataset "${nameToText(dataset)}" is leased to ${holder}`,
    'unmount it there, or give the folder another name',
  );
}
