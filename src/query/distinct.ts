import { hash } from 'node:crypto';
import type { Readers } from '../read/readers.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import { KIB } from '../util/bytes.js';
import { appendTo } from '../util/maps.js';
import { hasSameContents } from './compare.js';

const SAMPLE_BYTES = 4 * KIB;
/** Up to so many of one size, comparing with each costs less than a sample. */
const MAX_UNSAMPLED = 8;

/** Keeps one item for each content. Comparing each with all others would take a long history's length squared. */
export class DistinctContents<Item extends { readonly entry: TreeEntry }> {
  /** In the order in which they first came. */
  readonly items: Item[] = [];
  readonly #readers: Readers;
  /** The first few of each size by that, and the others by their samples. */
  readonly #alike = new Map<string, Item[]>();
  #last: Item | undefined;

  constructor(readers: Readers) {
    this.#readers = readers;
  }

  /** Returns the item that has the same contents: an earlier one, or else this. */
  async add(item: Item): Promise<Item> {
    const { body } = item.entry;
    let key = body.type === 'file' ? String(body.size) : body.type;
    const first = this.#alike.get(key) ?? [];
    let found = await this.#findAmong([...first, ...(this.#last ? [this.#last] : [])], item);
    if (found === undefined && first.length === MAX_UNSAMPLED) {
      key += ` ${await this.#sampleOf(item.entry)}`;
      found = await this.#findAmong(this.#alike.get(key) ?? [], item);
    }
    if (found === undefined) {
      appendTo(this.#alike, key, item);
      this.items.push(item);
    }
    return (this.#last = found ?? item);
  }

  async #findAmong(candidates: readonly Item[], { entry }: Item): Promise<Item | undefined> {
    for (const other of candidates.toReversed())
      if (await hasSameContents(this.#readers, other.entry, entry)) return other;
    return undefined;
  }

  /** Of its start and its end. */
  async #sampleOf({ body }: TreeEntry): Promise<string> {
    if (body.type !== 'file') return JSON.stringify(body);
    const { chunks, trees } = this.#readers;
    const start = await trees.piecesBetween(body, 0, SAMPLE_BYTES);
    const end = await trees.piecesBetween(body, Math.max(SAMPLE_BYTES, body.size - SAMPLE_BYTES), body.size);
    return hash('sha256', Buffer.concat(await chunks.copyParts([...start, ...end])));
  }
}
