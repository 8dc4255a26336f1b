import {
  readMetadata,
  readTimestamp,
  writeMetadata,
  writeTimestamp,
  type Metadata,
  type Timestamp,
} from '../snapshot/metadata.js';
import { ByteReader, type ByteWriter } from '../util/bytes.js';
import type { RawName } from '../util/raw-name.js';

/** With its size and mtime, this tells one state of a source's file from all others. */
export interface Stamp {
  /** Zero if the stamp must not be relied on. */
  readonly ino: number;
  readonly ctime: Timestamp;
}

export interface InventoryEntry extends Stamp {
  readonly name: RawName;
  readonly mode: number;
  readonly size: number;
  readonly mtime: Timestamp;
  /** The path of an earlier name of the same file, or empty. */
  readonly firstPath: RawName;
}

/** The names in a folder of the source, or a range of them. A folder's come before those of the folders in it. */
export interface Inventory {
  readonly path: RawName;
  /** Undefined if the folder has turned out not to be there. */
  readonly metadata: Metadata | undefined;
  /** The range starts after this name, and ends with the last entry unless `isLast`. */
  readonly after: RawName;
  readonly isLast: boolean;
  /** In byte order. */
  readonly entries: readonly InventoryEntry[];
}

/** What a receiver lacks in one folder. */
export interface Wanted {
  readonly path: RawName;
  readonly entries: readonly InventoryEntry[];
}

export function writeStamp(writer: ByteWriter, { ino, ctime }: Stamp): void {
  writeTimestamp(writer.varint(ino), ctime);
}

export function readStamp(reader: ByteReader): Stamp {
  return { ino: reader.varint(), ctime: readTimestamp(reader) };
}

function writeEntries(writer: ByteWriter, entries: readonly InventoryEntry[]): void {
  writer.varint(entries.length);
  for (const entry of entries) {
    writeTimestamp(writer.name(entry.name).name(entry.firstPath).varint(entry.mode).varint(entry.size), entry.mtime);
    writeStamp(writer, entry);
  }
}

function readEntries(reader: ByteReader): InventoryEntry[] {
  return reader.list(() => ({
    name: reader.name(),
    firstPath: reader.name(),
    mode: reader.varint(),
    size: reader.varint(),
    mtime: readTimestamp(reader),
    ino: reader.varint(),
    ctime: readTimestamp(reader),
  }));
}

export function writeInventory(writer: ByteWriter, { path, metadata, after, isLast, entries }: Inventory): void {
  writer.name(path).name(after).flag(isLast);
  writeEntries(writer, entries);
  writer.flag(metadata !== undefined);
  if (metadata) writeMetadata(writer, metadata);
}

export function* readInventories(bytes: Buffer): Generator<Inventory> {
  for (const reader = new ByteReader(bytes); reader.remaining > 0;) {
    yield {
      path: reader.name(),
      after: reader.name(),
      isLast: reader.flag(),
      entries: readEntries(reader),
      metadata: reader.flag() ? readMetadata(reader) : undefined,
    };
  }
}

/** The bytes to be read go first, so that the sender's main thread need decode no more. */
export function writeWanted(writer: ByteWriter, bytes: number, folders: readonly Wanted[]): Buffer {
  writer.varint(Math.min(bytes, Number.MAX_SAFE_INTEGER)).varint(folders.length);
  for (const { path, entries } of folders) writeEntries(writer.name(path), entries);
  return writer.finish();
}

export function measureWanted(encoded: Buffer): { bytes: number; isEmpty: boolean } {
  const reader = new ByteReader(encoded);
  return { bytes: reader.varint(), isEmpty: reader.varint() === 0 };
}

export function readWanted(encoded: Buffer): Wanted[] {
  const reader = new ByteReader(encoded);
  reader.varint();
  return reader.list(() => ({ path: reader.name(), entries: readEntries(reader) }));
}
