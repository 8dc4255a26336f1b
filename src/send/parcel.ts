import { readMetadata, writeMetadata, type Metadata } from '../snapshot/metadata.js';
import { ByteReader, ByteWriter, KIB, MIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { NO_NAME, type RawName } from '../util/raw-name.js';
import { readStamp, writeStamp, type Stamp } from './inventory.js';

// A parcel is a list of items, and a block of memory with the bytes of their ranges, end to end.

export const PARCEL_BYTES = 4 * MIB;
/** The bytes start here. The receiver puts what it has left over from the parcel before in front of them. */
export const HEADROOM_BYTES = 64 * KIB;
export const MAX_PARCELS_IN_FLIGHT = 6;

const MAX_ITEM_LIST_BYTES = 256 * KIB;

export const NO_STAMP: Stamp = { ino: 0, ctime: { seconds: 0, nanoseconds: 0 } };

/** A name in the tree. Both parts are empty for the top. */
export interface Place {
  readonly folder: RawName;
  readonly name: RawName;
}

export interface EntryFacts {
  readonly metadata: Metadata;
  readonly stamp: Stamp;
  readonly size: number;
  readonly rdev: number;
  readonly target: RawName;
}

/** A range that is not final ends its parcel, and the first item of the next goes on from it or starts anew. */
export interface Range {
  readonly kind: 'range';
  readonly offset: number;
  readonly length: number;
  readonly isFinal: boolean;
}

/** `at` names the place for the items after it, and gives up a file that has had ranges but no `entry`. */
export type Item =
  | ({ readonly kind: 'at' } & Place)
  | Range
  | ({ readonly kind: 'entry' } & EntryFacts)
  | { readonly kind: 'link'; readonly firstPath: RawName; readonly stamp: Stamp }
  | { readonly kind: 'absent' };

/** An item that could not be taken as it was: a link without its file, or a place below what was no folder. */
export interface Misfit extends Place {
  readonly kind: 'link' | 'displaced';
}

const KINDS = ['at', 'range', 'entry', 'link', 'absent'] as const;

function writeItem(writer: ByteWriter, item: Item): void {
  writer.varint(KINDS.indexOf(item.kind));
  if (item.kind === 'range') writer.varint(item.offset).varint(item.length).flag(item.isFinal);
  if (item.kind === 'link') writeStamp(writer.name(item.firstPath), item.stamp);
  if (item.kind !== 'entry') return;
  writeMetadata(writer, item.metadata);
  writeStamp(writer, item.stamp);
  writer.varint(item.size).varint(item.rdev).name(item.target);
}

export function readItems(bytes: Buffer): Item[] {
  const items: Item[] = [];
  let folder = NO_NAME;
  for (const reader = new ByteReader(bytes); reader.remaining > 0;) {
    const kind = defined(KINDS[reader.varint()]);
    if (kind === 'at') {
      if (reader.flag()) folder = reader.name();
      items.push({ kind, folder, name: reader.name() });
    } else if (kind === 'range') {
      items.push({ kind, offset: reader.varint(), length: reader.varint(), isFinal: reader.flag() });
    } else if (kind === 'entry') {
      const [metadata, stamp] = [readMetadata(reader), readStamp(reader)];
      items.push({ kind, metadata, stamp, size: reader.varint(), rdev: reader.varint(), target: reader.name() });
    } else {
      items.push(kind === 'link' ? { kind, firstPath: reader.name(), stamp: readStamp(reader) } : { kind });
    }
  }
  return items;
}

export function encodeMisfits(misfits: readonly Misfit[]): Buffer {
  return Buffer.from(JSON.stringify(misfits));
}

export function decodeMisfits(bytes: Buffer): Misfit[] {
  return JSON.parse(bytes.toString()) as Misfit[];
}

/** Fills one parcel. */
export class ParcelWriter {
  readonly memory: Buffer;
  /** Where the bytes of the next range go. */
  dataEnd = HEADROOM_BYTES;
  readonly #items = new ByteWriter(64 * KIB);
  #folder = NO_NAME;
  #isEnded = false;

  constructor(memory: Buffer) {
    this.memory = memory;
  }

  get isFull(): boolean {
    return this.#isEnded || this.dataEnd === this.memory.length || this.#items.length >= MAX_ITEM_LIST_BYTES;
  }

  /** A file that is split must be cut one part after the other, so one that fits into a parcel gets a new one. */
  shouldEndBefore(fileBytes: number): boolean {
    const fitsAnother = fileBytes <= this.memory.length - HEADROOM_BYTES;
    return this.isFull || (fitsAnother && this.dataEnd + fileBytes > this.memory.length);
  }

  add(item: Item): void {
    writeItem(this.#items, item);
    if (item.kind === 'range') {
      this.dataEnd += item.length;
      this.#isEnded = !item.isFinal;
    } else if (item.kind === 'at') {
      this.#items.flag(item.folder !== this.#folder);
      if (item.folder !== this.#folder) this.#items.name((this.#folder = item.folder));
      this.#items.name(item.name);
    }
  }

  finish(): { items: Buffer; dataEnd: number } {
    return { items: this.#items.finish(), dataEnd: this.dataEnd };
  }
}
