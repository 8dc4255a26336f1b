import type { Run } from '../container/run.js';
import { ByteWriter, KIB } from '../util/bytes.js';
import { NO_NAME } from '../util/raw-name.js';
import { LINK_CODEC, type ItemCodec, type PageLink } from './page.js';

export type StorePage = (page: Buffer) => Run;

const MIN_ITEMS = 16;
const BOUNDARY_ODDS = 64;
const FULL_PAGE_BYTES = 32 * KIB;

/** Stores a list of any length while holding one page per level. */
export class PageWriter<Item> {
  readonly #codec: ItemCodec<Item>;
  readonly #storePage: StorePage;
  #page: ByteWriter | undefined;
  #firstKey = NO_NAME;
  #count = 0;
  #span = 0;
  #isFull = false;
  #upper: PageWriter<PageLink> | undefined;

  constructor(codec: ItemCodec<Item>, storePage: StorePage) {
    this.#codec = codec;
    this.#storePage = storePage;
  }

  add(item: Item): void {
    // A page ends only when another item comes, so that a list of one page needs no upper level.
    if (this.#page && this.#isFull) {
      this.#upper ??= new PageWriter(LINK_CODEC, this.#storePage);
      this.#upper.add(this.#endPage(this.#page));
    }
    if (this.#page === undefined) {
      this.#page = new ByteWriter(KIB).varint(this.#codec.tag);
      this.#firstKey = this.#codec.key(item);
    }
    this.#codec.write(this.#page, item);
    this.#count++;
    this.#span += this.#codec.span(item);
    const isBoundary = this.#count >= MIN_ITEMS && this.#codec.boundaryHash(item) % BOUNDARY_ODDS === 0;
    this.#isFull = isBoundary || this.#page.length >= FULL_PAGE_BYTES;
  }

  /** The top page, or undefined for an empty list. */
  finish(): Run | undefined {
    if (this.#page === undefined) return undefined;
    const link = this.#endPage(this.#page);
    if (this.#upper === undefined) return link.page;
    this.#upper.add(link);
    return this.#upper.finish();
  }

  #endPage(page: ByteWriter): PageLink {
    const link = { firstKey: this.#firstKey, span: this.#span, page: this.#storePage(page.finish()) };
    this.#page = undefined;
    this.#count = 0;
    this.#span = 0;
    return link;
  }
}
