import { readRun, writeRun, type Run } from '../container/run.js';
import { ByteReader, type ByteWriter } from '../util/bytes.js';
import { DamageError } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';

/**
 * Directories and recipes are both lists, stored as a tree of pages. Each item covers `span` positions,
 * so an item can be found by position as well as by key.
 */
export interface ItemCodec<Item> {
  /** Tells the pages of different lists apart. */
  readonly tag: number;
  write(writer: ByteWriter, item: Item): void;
  read(reader: ByteReader): Item;
  span(item: Item): number;
  key(item: Item): RawName;
  /** Decides where pages end. It depends on the item alone, so an edit moves no boundary but its own. */
  boundaryHash(item: Item): number;
}

/** An item of an upper page, which stands for one page below. */
export interface PageLink {
  readonly firstKey: RawName;
  readonly span: number;
  readonly page: Run;
}

export const LINK_CODEC: ItemCodec<PageLink> = {
  tag: 0,
  write: (writer, link) => writeRun(writer.name(link.firstKey).varint(link.span), link.page),
  read: (reader) => ({ firstKey: reader.name(), span: reader.varint(), page: readRun(reader) }),
  span: (link) => link.span,
  key: (link) => link.firstKey,
  boundaryHash: (link) => link.page.check,
};

export interface PageItems<Item> {
  readonly items: readonly Item[];
  /** Where each item ends, counted from the start of the page. */
  readonly ends: readonly number[];
}

export type Page<Item> = ({ isLeaf: true } & PageItems<Item>) | ({ isLeaf: false } & PageItems<PageLink>);

export function withEnds<Item>(codec: ItemCodec<Item>, items: readonly Item[]): PageItems<Item> {
  let end = 0;
  return { items, ends: items.map((item) => (end += codec.span(item))) };
}

function readItems<Item>(codec: ItemCodec<Item>, reader: ByteReader): PageItems<Item> {
  const items = [codec.read(reader)];
  while (reader.remaining > 0) items.push(codec.read(reader));
  return withEnds(codec, items);
}

export function decodePage<Item>(codec: ItemCodec<Item>, bytes: Buffer): Page<Item> {
  const reader = new ByteReader(bytes);
  const tag = reader.varint();
  if (tag === LINK_CODEC.tag) return { isLeaf: false, ...readItems(LINK_CODEC, reader) };
  if (tag === codec.tag) return { isLeaf: true, ...readItems(codec, reader) };
  throw new DamageError(`a page has tag ${tag}, not ${codec.tag}`);
}
