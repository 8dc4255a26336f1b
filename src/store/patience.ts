import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import ms from 'ms';
import { ignore } from '../util/async.js';
import { StoreAwayError } from '../util/errors.js';
import type { Log } from '../util/log.js';

const PAUSE = { firstMs: 100, longestMs: 5000 };
/** A dropped connection or two are not worth a message, and are tried again however little patience is left. */
const QUIET_REPEATS = 3;

/** Repeats the calls to a store while it is away. They share one deadline, or a chain of them would wait for hours. */
export class Patience {
  readonly #limitMs: number;
  readonly #log: Log;
  readonly #ended = new AbortController();
  #outage: { readonly sinceMs: number; lastFailureMs: number; notice?: string } | undefined;
  #callsInFlight = 0;

  constructor(limitMs: number, log: Log) {
    this.#limitMs = limitMs;
    this.#log = log;
    setMaxListeners(0, this.#ended.signal);
  }

  /** Aborted by `giveUp`. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  /** Why calls are waiting, if they are. */
  get notice(): string | undefined {
    return this.#callsInFlight > 0 ? this.#outage?.notice : undefined;
  }

  /** Fails the calls in flight, and all later ones. */
  giveUp(): void {
    this.#ended.abort(new StoreAwayError('there was no time left to wait for the store'));
  }

  /** `attempt` throws a `StoreAwayError` for a failure that may pass. */
  async run<T>(attempt: (isRepeat: boolean) => Promise<T>): Promise<T> {
    this.#callsInFlight++;
    try {
      const result = await this.#repeat(attempt);
      if (this.#outage?.notice) this.#log.event('the store answers again');
      this.#outage = undefined;
      return result;
    } finally {
      this.#callsInFlight--;
    }
  }

  async #repeat<T>(attempt: (isRepeat: boolean) => Promise<T>): Promise<T> {
    const { signal } = this.#ended;
    const startMs = performance.now();
    for (let repeats = 0; ; repeats++) {
      try {
        signal.throwIfAborted();
        return await attempt(repeats > 0);
      } catch (error) {
        signal.throwIfAborted();
        if (!(error instanceof StoreAwayError)) throw error;
        const outage = this.#outageSince(startMs);
        // A server may refuse this one call for good, while it answers others.
        const leftMs = Math.min(outage.sinceMs, startMs) + this.#limitMs - performance.now();
        const isBrief = repeats < QUIET_REPEATS && performance.now() - startMs < PAUSE.longestMs;
        if (!isBrief && leftMs <= 0) throw error;
        if (!isBrief && outage.notice === undefined) {
          outage.notice = `${error.problem}; waiting up to ${ms(Math.ceil(leftMs), { long: true })} for it`;
          this.#log.problem(outage.notice);
        }
      }
      const pauseMs = Math.min(PAUSE.longestMs, PAUSE.firstMs * 2 ** repeats);
      await sleep(pauseMs * (0.5 + Math.random() / 2), undefined, { signal }).catch(ignore);
    }
  }

  #outageSince(startMs: number): { sinceMs: number; notice?: string } {
    // After a long rest nobody knows whether it is still the same one.
    if (this.#outage === undefined || startMs - this.#outage.lastFailureMs > this.#limitMs)
      this.#outage = { sinceMs: startMs, lastFailureMs: startMs };
    this.#outage.lastFailureMs = performance.now();
    return this.#outage;
  }
}
