import type { BufferedIndex } from './buffered-index.js';
import { scanAll } from './database.js';
import { keyNumber, numberKey } from './keys.js';

/** A small JSON row for each dataset's folder. It becomes durable with the next checkpoint. */
export class DatasetTable<Row> {
  readonly #index: BufferedIndex;
  readonly #prefix: string;

  constructor(index: BufferedIndex, prefix: string) {
    this.#index = index;
    this.#prefix = prefix;
  }

  get(dataset: number): Row | undefined {
    const text = this.#textOf(dataset);
    return text === undefined ? undefined : (JSON.parse(text) as Row);
  }

  datasets(): number[] {
    return [...scanAll(this.#index, this.#prefix)].map(([key]) => keyNumber(key));
  }

  /** Undefined removes the row. Returns whether that was a change. */
  set(dataset: number, row: Row | undefined): boolean {
    const text = row === undefined ? undefined : JSON.stringify(row);
    if (text === this.#textOf(dataset)) return false;
    if (text === undefined) this.#index.delete(this.#prefix, numberKey(dataset));
    else this.#index.put(this.#prefix, numberKey(dataset), Buffer.from(text));
    return true;
  }

  #textOf(dataset: number): string | undefined {
    return this.#index.get(this.#prefix, numberKey(dataset))?.toString();
  }
}
