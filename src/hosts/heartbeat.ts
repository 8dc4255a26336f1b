import { randomUUID } from 'node:crypto';
import { namesIn, type ObjectStore } from '../store/object-store.js';
import { ignore, settleAll } from '../util/async.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import type { Clock } from '../util/clock.js';
import { DamageError } from '../util/errors.js';

function folderOf(host: string): string {
  return `heartbeats/${host}`;
}

/** Until when a process counts as alive. Zero if it has ended. */
export async function aliveUntilMs(store: ObjectStore, host: string, heartbeat: string): Promise<number> {
  try {
    const bytes = await store.read(`${folderOf(host)}/${heartbeat}`);
    return bytes ? (decodeCheckedJson(bytes) as { untilMs: number }).untilMs : 0;
  } catch (error) {
    if (error instanceof DamageError) return 0;
    throw error;
  }
}

/** One object that a process keeps rewriting. It keeps all of its leases alive. */
export class Heartbeat {
  readonly id = randomUUID();
  readonly #store: ObjectStore;
  readonly #host: string;
  readonly #durationMs: number;
  readonly #clock: Clock;
  #timer: NodeJS.Timeout | undefined;
  #beating: Promise<void> | undefined;

  constructor(store: ObjectStore, host: string, durationMs: number, clock: Clock) {
    this.#clock = clock;
    this.#store = store;
    this.#host = host;
    this.#durationMs = durationMs;
  }

  /** Beats now, and from now on. */
  async keepUp(): Promise<void> {
    // One that has waited out an outage is old when it arrives.
    await this.#beating;
    await this.#beat();
    if (this.#timer) return;
    this.#timer = setInterval(() => {
      this.#beating ??= this.#beat()
        .catch(ignore)
        .finally(() => (this.#beating = undefined));
    }, this.#durationMs / 3).unref();
  }

  /** Also clears away what crashes of this host have left. */
  async stop(): Promise<void> {
    if (this.#timer === undefined) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#beating;
    const folder = folderOf(this.#host);
    const [ids] = await settleAll([namesIn(this.#store, folder), this.#store.remove([`${folder}/${this.id}`])]);
    for (const id of ids.filter((other) => other !== this.id))
      if ((await aliveUntilMs(this.#store, this.#host, id)) < this.#clock.now())
        await this.#store.remove([`${folder}/${id}`]);
  }

  #beat(): Promise<void> {
    return this.#store.replace(`${folderOf(this.#host)}/${this.id}`, [
      encodeCheckedJson({ untilMs: this.#clock.now() + this.#durationMs }),
    ]);
  }
}
