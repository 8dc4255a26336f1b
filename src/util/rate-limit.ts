import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from './async.js';

/** Spaces work out so that it averages a number of bytes per second. Idle time earns no credit. */
export class RateLimit {
  readonly #bytesPerMs: number;
  readonly #lifted = new AbortController();
  #freeAtMs = 0;

  constructor(bytesPerSecond = Infinity) {
    this.#bytesPerMs = bytesPerSecond / 1000;
    setMaxListeners(0, this.#lifted.signal);
  }

  /** Ends the waits, now and later. */
  lift(): void {
    this.#lifted.abort();
  }

  /** Resolves when the bytes before these have had their time. */
  async spend(bytes: number): Promise<void> {
    const now = performance.now();
    const startMs = Math.max(now, this.#freeAtMs);
    this.#freeAtMs = startMs + bytes / this.#bytesPerMs;
    if (startMs > now) await sleep(startMs - now, undefined, { signal: this.#lifted.signal }).catch(ignore);
  }
}
