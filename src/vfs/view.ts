import type { FilePart } from '../live/file-content.js';
import type { Eventually } from '../util/async.js';
import type { RawName } from '../util/raw-name.js';
import type { Attributes, DirectoryEntry, DirectoryStream, NodeId } from './types.js';

/** The reading half of a file system. The live folders are one view, the snapshots another. */
export interface View {
  attributes(node: NodeId): Eventually<Attributes>;

  /** Undefined if there is no such name. */
  lookup(directory: NodeId, name: RawName): Eventually<Attributes | undefined>;

  /** The `st_ino` of `..`. */
  parentOf(directory: NodeId): Eventually<number>;

  /** Without `.` and `..`. */
  openDirectory(directory: NodeId): DirectoryStream;

  readLink(node: NodeId): Eventually<RawName>;

  /** What a file holds from `start` to `end`, or to its own end. Use the result at once. */
  parts(node: NodeId, start: number, end: number): Eventually<Iterable<FilePart>>;

  /** Lets the cache look ahead. */
  noteRead(node: NodeId, offset: number, length: number): void;

  /** The first offset from `start` that is data, or that is a hole. The size, if there is none. */
  seek(node: NodeId, start: number, wanted: 'data' | 'hole'): Eventually<number>;
}

export const DIRECTORY_BYTES = 4096;

/** Puts entries in front of a stream, and moves its offsets up to make room. */
export function* entriesAfter(
  fixed: readonly Omit<DirectoryEntry, 'next'>[],
  offset: number,
  rest: Iterable<DirectoryEntry>,
): Generator<DirectoryEntry> {
  for (const [index, entry] of fixed.entries()) {
    if (index >= offset) yield { ...entry, next: index + 1 };
  }
  for (const { name, attributes, next } of rest) yield { name, attributes, next: next + fixed.length };
}
