import type { BufferedIndex } from './buffered-index.js';
import { PREFIX } from './keys.js';

const numbersByIndex = new WeakMap<BufferedIndex, Map<string, StoredNumber>>();

/** A number in the index. It is read once, and a change becomes durable with the next checkpoint. */
export class StoredNumber {
  readonly #index: BufferedIndex;
  readonly #key: string;
  #value: number | undefined;

  private constructor(index: BufferedIndex, key: string) {
    this.#index = index;
    this.#key = key;
  }

  /** All who ask for a key share one number, so none of them can miss a change. */
  static of(index: BufferedIndex, key: string): StoredNumber {
    const numbers = numbersByIndex.get(index) ?? new Map<string, StoredNumber>();
    const number = numbers.get(key) ?? new StoredNumber(index, key);
    numbersByIndex.set(index, numbers.set(key, number));
    return number;
  }

  get value(): number {
    return (this.#value ??= Number(this.#index.get(PREFIX.settings, this.#key)?.toString() ?? 0));
  }

  set(value: number): void {
    if (value === this.value) return;
    this.#index.put(PREFIX.settings, this.#key, Buffer.from(String(value)));
    this.#value = value;
  }

  /** It stops at zero. */
  add(change: number): void {
    this.set(Math.max(0, Math.round(this.value + change)));
  }
}
