import { setMaxListeners } from 'node:events';
import { ignore } from './async.js';
import { sleepOn, type Clock } from './clock.js';

/** Spaces work out so that it averages a number of bytes per second. Idle time earns no credit. */
export class RateLimit {
  readonly #clock: Clock;
  readonly #bytesPerMs: number;
  readonly #lifted = new AbortController();
  #freeAtMs = 0;

  constructor(clock: Clock, bytesPerSecond = Infinity) {
    this.#clock = clock;
    this.#bytesPerMs = bytesPerSecond / 1000;
    setMaxListeners(0, this.#lifted.signal);
  }

  /** Ends the waits, now and later. */
  lift(): void {
    this.#lifted.abort();
  }

  /** Resolves when the bytes before these have had their time. */
  async spend(bytes: number): Promise<void> {
    const now = this.#clock.uptimeMs();
    const startMs = Math.max(now, this.#freeAtMs);
    this.#freeAtMs = startMs + bytes / this.#bytesPerMs;
    if (startMs > now) await sleepOn(this.#clock, startMs - now, this.#lifted.signal).catch(ignore);
  }
}
