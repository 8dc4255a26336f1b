import { ignore } from '../util/async.js';
import { MemoryPool } from '../util/memory-pool.js';
import { decodeMisfits, MAX_PARCELS_IN_FLIGHT, PARCEL_BYTES, type Misfit } from './parcel.js';
import type { Receiver } from './receiver.js';

/** The parcels that are on their way to a receiver, and their memory. */
export class Outbox {
  readonly #receiver: Receiver;
  readonly #memory = new MemoryPool(PARCEL_BYTES, MAX_PARCELS_IN_FLIGHT);
  /** Oldest first. */
  readonly #inFlight: Promise<void>[] = [];
  readonly #misfits: Misfit[] = [];

  constructor(receiver: Receiver) {
    this.#receiver = receiver;
  }

  /** Waits while too many are on their way, and throws if one of them has failed. */
  async takeMemory(): Promise<Buffer> {
    while (this.#inFlight.length >= MAX_PARCELS_IN_FLIGHT) await this.#inFlight.shift();
    return this.#memory.take();
  }

  send(memory: Buffer, { items, dataEnd }: { items: Buffer; dataEnd: number }): void {
    const sending = this.#receiver.unpack(items, memory.subarray(0, dataEnd)).then((answer) => {
      this.#memory.giveBack(memory);
      for (const misfit of decodeMisfits(answer)) this.#misfits.push(misfit);
    });
    sending.catch(ignore);
    this.#inFlight.push(sending);
  }

  /** Waits for all answers, and returns the misfits since the last call. */
  async drain(): Promise<Misfit[]> {
    while (this.#inFlight.length > 0) await this.#inFlight.shift();
    return this.#misfits.splice(0);
  }
}
