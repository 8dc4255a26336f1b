import { LRUCache } from 'lru-cache';
import { runKey, type Run } from '../container/run.js';
import type { ReadRun } from '../snapshot/page-reader.js';
import { decodePage, type ItemCodec } from '../snapshot/page.js';
import { ENTRY_CODEC, entryBoundaryHash, entryKey, type TreeEntry } from '../snapshot/tree-entry.js';
import { ByteWriter, MIB } from '../util/bytes.js';
import type { RawName } from '../util/raw-name.js';

const CACHE_BYTES = 32 * MIB;
/** Roughly, in memory. */
const DRAFT_BYTES = { settled: 100, open: 500 };

/** An entry that is no folder, as it will be stored here: a part of `bytes`. */
interface Settled {
  readonly name: RawName;
  readonly bytes: { all: Buffer };
  readonly start: number;
  readonly end: number;
}

/** An entry on its way. One that is not settled is still the lender's. */
export type Draft = Settled | TreeEntry;

/** A page of the lender: either of these is empty. */
interface DraftPage {
  readonly drafts: readonly Draft[];
  readonly below: readonly Run[];
}

/** For each entry, what it is here, if that is known yet and it is no folder. */
export type Settle = (entries: readonly TreeEntry[]) => Promise<(TreeEntry | undefined)[]>;

export function isOpen(draft: Draft): draft is TreeEntry {
  return 'body' in draft;
}

/** It writes the same pages as `ENTRY_CODEC`. */
export const DRAFT_CODEC: ItemCodec<Draft> = {
  ...ENTRY_CODEC,
  write: (writer, draft) =>
    isOpen(draft)
      ? ENTRY_CODEC.write(writer, draft)
      : void writer.bytes(draft.bytes.all.subarray(draft.start, draft.end)),
  span: (draft) => (isOpen(draft) ? ENTRY_CODEC.span(draft) : 1),
  key: (draft) => (isOpen(draft) ? ENTRY_CODEC.key(draft) : entryKey(draft.name, false)),
  boundaryHash: entryBoundaryHash,
};

/**
 * Reads a lender's folders for both walks of a transfer. Most entries of a folder that has changed are settled at the
 * first, and wait for the second as bytes. As objects they would keep the garbage collector busy.
 */
export class Drafts {
  readonly #readRun: ReadRun;
  readonly #settle: Settle;
  readonly #pages = new LRUCache<string, DraftPage>({ maxSize: CACHE_BYTES });

  constructor(readRun: ReadRun, settle: Settle) {
    this.#readRun = readRun;
    this.#settle = settle;
  }

  /** All of a folder's entries in order, a page at a time. */
  async *pagesOf(top: Run): AsyncGenerator<readonly Draft[]> {
    const waiting = [top];
    for (let run = waiting.pop(); run; run = waiting.pop()) {
      const { drafts, below } = this.#pages.get(runKey(run)) ?? (await this.#read(run));
      waiting.push(...below.toReversed());
      if (drafts.length > 0) yield drafts;
    }
  }

  async #read(run: Run): Promise<DraftPage> {
    const page = decodePage(ENTRY_CODEC, await this.#readRun(run));
    const [entries, links] = page.isLeaf ? [page.items, []] : [[], page.items];
    const settled = await this.#settle(entries);
    const writer = new ByteWriter(settled.some(Boolean) ? 2 * run.length : 0);
    const bytes = { all: writer.finish() };
    let size = 2 * run.length;
    const drafts = entries.map((entry, position): Draft => {
      const [own, start] = [settled[position], writer.length];
      size += own ? DRAFT_BYTES.settled : DRAFT_BYTES.open;
      if (own === undefined) return entry;
      ENTRY_CODEC.write(writer, own);
      return { name: own.name, bytes, start, end: writer.length };
    });
    bytes.all = writer.finish();
    const drafted = { drafts, below: links.map((link) => link.page) };
    this.#pages.set(runKey(run), drafted, { size });
    return drafted;
  }
}
