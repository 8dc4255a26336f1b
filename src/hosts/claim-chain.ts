import { isDeepStrictEqual } from 'node:util';
import { numbersIn, type ObjectStore } from '../store/object-store.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { DamageError } from '../util/errors.js';

export interface Claim<Value> {
  readonly number: number;
  /** Undefined if nothing is claimed yet, or the claim is damaged. */
  readonly value: Value | undefined;
}

/** A folder of numbered objects, of which the highest holds. A conditional PUT lets only one host write each number. */
export class ClaimChain<Value> {
  readonly #store: ObjectStore;
  readonly #folder: string;

  constructor(store: ObjectStore, folder: string) {
    this.#store = store;
    this.#folder = folder;
  }

  async top(): Promise<Claim<Value>> {
    for (;;) {
      const number = Math.max(0, ...(await numbersIn(this.#store, this.#folder)));
      try {
        const bytes = number === 0 ? undefined : await this.#store.read(this.#nameOf(number));
        // Otherwise it has been followed and removed since the listing.
        if (number === 0 || bytes) return { number, value: bytes && (decodeCheckedJson(bytes) as Value) };
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        return { number, value: undefined };
      }
    }
  }

  /** Returns whether `value`, which must be unique to the caller, now holds. */
  async follow(previous: Claim<Value>, value: Value): Promise<boolean> {
    await this.#store.create(this.#nameOf(previous.number + 1), [encodeCheckedJson(value)]);
    // The number may have been free only because the chain has moved past it.
    const top = await this.top();
    if (!isDeepStrictEqual(top.value, value)) return false;
    const passed = (await numbersIn(this.#store, this.#folder)).filter((number) => number < top.number);
    await this.#store.remove(passed.map((number) => this.#nameOf(number)));
    return true;
  }

  #nameOf(number: number): string {
    return `${this.#folder}/${number}`;
  }
}
