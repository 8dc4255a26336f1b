import type { IndexReader } from '../index/buffered-index.js';
import { numberKey, PREFIX } from '../index/keys.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';

/** A directory's names lie in pages, each a range of them. So no name is a key, and most directories are one row. */
export interface PageStart {
  /** No name in the page sorts before this one. */
  readonly first: RawName;
  readonly id: number;
}

export type EntryPage = Map<RawName, number>;

export const ONLY_PAGE: readonly PageStart[] = [{ first: NO_NAME, id: 0 }];

export function entryPageKey(directory: number, id: number): string {
  return numberKey(directory) + numberKey(id);
}

export function encodeEntryPage(page: EntryPage): Buffer {
  const writer = new ByteWriter(24 * page.size).varint(page.size);
  for (const name of [...page.keys()].sort()) writer.name(name).varint(defined(page.get(name)));
  return writer.finish();
}

/** In byte order. An empty page has no row. */
export function readEntryPage(rows: IndexReader, directory: number, id: number): [name: RawName, ino: number][] {
  const [row] = rows.getMany(PREFIX.entryPages, [entryPageKey(directory, id)]);
  if (row === undefined) return [];
  const reader = new ByteReader(row);
  return reader.list(() => [reader.name(), reader.varint()]);
}

export function writePageStarts(writer: ByteWriter, starts: readonly PageStart[]): void {
  writer.varint(starts.length - 1);
  for (const { first, id } of starts.slice(1)) writer.name(first).varint(id);
}

export function readPageStarts(reader: ByteReader): readonly PageStart[] {
  const later = reader.list(() => ({ first: reader.name(), id: reader.varint() }));
  return later.length === 0 ? ONLY_PAGE : [...ONLY_PAGE, ...later];
}
