import { LRUCache } from 'lru-cache';
import { runKey, type Run } from '../container/run.js';
import type { ReadRun } from '../snapshot/page-reader.js';
import { walkPages, type WalkedPage } from '../snapshot/page-walk.js';
import { decodePage, type ItemCodec } from '../snapshot/page.js';
import { ENTRY_CODEC, entryBoundaryHash, entryKey, type TreeEntry } from '../snapshot/tree-entry.js';
import { ByteWriter, MIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';

const CACHE_BYTES = 32 * MIB;
/** Roughly, in memory. */
const DRAFT_BYTES = { settled: 100, open: 500 };

/** An entry that is no folder, as it will be stored here: a part of `bytes`. */
interface Settled {
  readonly name: RawName;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/** An entry on its way. One that is not settled is still the lender's. */
export type Draft = Settled | TreeEntry;

/** For each entry, what it is here, if that is known yet and it is no folder. */
export type Settle = (entries: readonly TreeEntry[]) => Promise<(TreeEntry | undefined)[]>;

export function isOpen(draft: Draft): draft is TreeEntry {
  return 'body' in draft;
}

/** It writes the same pages as `ENTRY_CODEC`. */
export const DRAFT_CODEC: ItemCodec<Draft> = {
  ...ENTRY_CODEC,
  write: (writer, draft) =>
    isOpen(draft) ? ENTRY_CODEC.write(writer, draft) : void writer.bytes(draft.bytes.subarray(draft.start, draft.end)),
  span: (draft) => (isOpen(draft) ? ENTRY_CODEC.span(draft) : 1),
  key: (draft) => (isOpen(draft) ? ENTRY_CODEC.key(draft) : entryKey(draft.name, false)),
  boundaryHash: entryBoundaryHash,
};

/** The settled ones of a page share one buffer. */
function draftsOf(
  entries: readonly TreeEntry[],
  settled: readonly (TreeEntry | undefined)[],
  pageBytes: number,
): Draft[] {
  const writer = new ByteWriter(settled.some(Boolean) ? 2 * pageBytes : 0);
  const ends = settled.map((own) => {
    if (own) ENTRY_CODEC.write(writer, own);
    return writer.length;
  });
  const bytes = writer.finish();
  return entries.map((entry, position) =>
    settled[position]
      ? { name: entry.name, bytes, start: ends[position - 1] ?? 0, end: defined(ends[position]) }
      : entry,
  );
}

/**
 * Reads a lender's folders for both walks of a transfer. Most entries of a folder that has changed are settled at the
 * first, and wait for the second as bytes. As objects they would keep the garbage collector busy.
 */
export class Drafts {
  readonly #readRun: ReadRun;
  readonly #settle: Settle;
  readonly #pages = new LRUCache<string, WalkedPage<Draft>>({ maxSize: CACHE_BYTES });

  constructor(readRun: ReadRun, settle: Settle) {
    this.#readRun = readRun;
    this.#settle = settle;
  }

  /** All of a folder's entries in order, a page at a time. */
  pagesOf(top: Run): AsyncGenerator<readonly Draft[]> {
    return walkPages(top, (run) => this.#pages.get(runKey(run)) ?? this.#read(run));
  }

  async #read(run: Run): Promise<WalkedPage<Draft>> {
    const page = decodePage(ENTRY_CODEC, await this.#readRun(run));
    const drafts = page.isLeaf ? draftsOf(page.items, await this.#settle(page.items), run.length) : [];
    const size = drafts.reduce((sum, draft) => sum + DRAFT_BYTES[isOpen(draft) ? 'open' : 'settled'], 2 * run.length);
    const drafted = page.isLeaf ? { isLeaf: page.isLeaf, items: drafts } : page;
    this.#pages.set(runKey(run), drafted, { size });
    return drafted;
  }
}
