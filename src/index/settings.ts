import type { BufferedIndex } from './buffered-index.js';
import { PREFIX } from './keys.js';

/** A number in the index. It becomes durable with the next checkpoint. */
export class StoredNumber {
  readonly #index: BufferedIndex;
  readonly #key: string;

  constructor(index: BufferedIndex, key: string) {
    this.#index = index;
    this.#key = key;
  }

  get value(): number {
    return Number(this.#index.get(PREFIX.settings, this.#key)?.toString() ?? 0);
  }

  set(value: number): void {
    if (value !== this.value) this.#index.put(PREFIX.settings, this.#key, Buffer.from(String(value)));
  }

  /** It stops at zero. */
  add(change: number): void {
    this.set(Math.max(0, Math.round(this.value + change)));
  }
}
