import { isDeepStrictEqual } from 'node:util';
import { numbersIn, type ObjectStore } from '../store/object-store.js';
import { ignore } from '../util/async.js';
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
  /** The number that is likely to be the top. Zero if there is no guess. */
  #likelyTop = 0;

  constructor(store: ObjectStore, folder: string) {
    this.#store = store;
    this.#folder = folder;
  }

  /** With the numbers of the links that it has followed, and that are still there. */
  async top(): Promise<Claim<Value> & { readonly passed: readonly number[] }> {
    for (;;) {
      // It is read beside the listing, which saves a round trip.
      const likely = this.#likelyTop;
      const early = likely === 0 ? undefined : this.#store.read(this.#nameOf(likely)).catch(ignore);
      const passed = await numbersIn(this.#store, this.#folder);
      const number = (this.#likelyTop = passed.pop() ?? 0);
      try {
        const guessed = number === likely ? await early : undefined;
        const bytes = guessed ?? (number === 0 ? undefined : await this.#store.read(this.#nameOf(number)));
        // Otherwise it has been followed and removed since the listing.
        if (number === 0 || bytes) return { number, passed, value: bytes && (decodeCheckedJson(bytes) as Value) };
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        return { number, passed, value: undefined };
      }
    }
  }

  /** Returns whether `value`, which must be unique to the caller, now holds. */
  async follow(previous: Claim<Value>, value: Value): Promise<boolean> {
    await this.offer(previous, value);
    this.#likelyTop = previous.number + 1;
    // The number may have been free only because the chain has moved past it.
    const top = await this.top();
    if (!isDeepStrictEqual(top.value, value)) return false;
    // Nobody waits for this. What it leaves goes with the next claim.
    this.#store.remove(top.passed.map((number) => this.#nameOf(number))).catch(ignore);
    return true;
  }

  /** For one who need not know whether another has been first. */
  async offer(previous: Pick<Claim<Value>, 'number'>, value: Value): Promise<void> {
    await this.#store.create(this.#nameOf(previous.number + 1), [encodeCheckedJson(value)]);
  }

  #nameOf(number: number): string {
    return `${this.#folder}/${number}`;
  }
}
