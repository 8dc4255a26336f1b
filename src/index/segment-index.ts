import type { Scope } from '../container/scope.js';
import { ByteReader, ByteWriter, KIB, MIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import { lruOf } from '../util/lru.js';
import type { BufferedIndex } from './buffered-index.js';
import { decodeAddress, encodeAddress, type ChunkIndex, type IndexEntry } from './chunk-index.js';
import { numberKey, PREFIX } from './keys.js';

/** A file has a pointer to a segment at each multiple of this. Segments are longer, and start anywhere. */
const CELL_BYTES = 256 * KIB;
/** A shorter range is not worth a row. */
export const MIN_SEGMENT_BYTES = MIB;
const HASH_BYTES = 8;
const SIGNATURES_TRIED = 10;

/** A range of a large file, as it was written in one go. */
export interface FileSegment {
  readonly scope: Scope;
  /** A keyed hash of the file's name. */
  readonly file: string;
  readonly offset: number;
  readonly length: number;
  readonly fingerprints: readonly string[];
}

/** A segment is filed under its least fingerprint. One that starts elsewhere in the same data has that among its few least. */
function signaturesOf({ scope, fingerprints }: FileSegment): string[] {
  return fingerprints
    .toSorted()
    .slice(0, SIGNATURES_TRIED)
    .map((least) => numberKey(scope) + least.slice(0, HASH_BYTES));
}

function cellsOf({ scope, file, offset, length }: FileSegment): string[] {
  const [first, last] = [Math.ceil(offset / CELL_BYTES), Math.floor((offset + length - 1) / CELL_BYTES)];
  return Array.from(
    { length: last - first + 1 },
    (_, step) => numberKey(scope) + file.slice(0, HASH_BYTES) + numberKey(first + step),
  );
}

function decodeSegment(row: Buffer): [string, IndexEntry][] {
  const reader = new ByteReader(row);
  return reader.list(() => [reader.name(), decodeAddress(reader.blob())]);
}

/** The fingerprints of a dataset's earlier segments, found by offset and by min-hash. One row answers hundreds. */
export class SegmentIndex {
  /** How many lookups it has answered. */
  hits = 0;
  readonly #index: BufferedIndex;
  readonly #chunks: ChunkIndex;
  /** By file. A parent often reaches on into the next segment. */
  readonly #lastParents = lruOf<string, Buffer[]>(16);

  constructor(index: BufferedIndex, chunks: ChunkIndex) {
    this.#index = index;
    this.#chunks = chunks;
  }

  /** For each of the segment's fingerprints, where it is if a parent segment knows. */
  find(segment: FileSegment): (IndexEntry | undefined)[] {
    const byOffset = this.#index
      .getMany(PREFIX.segmentsByOffset, cellsOf(segment))
      .flatMap((row) => row?.toString('latin1') ?? []);
    const parents = [...new Set([...byOffset, ...signaturesOf(segment)])];
    const stream = numberKey(segment.scope) + segment.file;
    const found = this.#index.getMany(PREFIX.segments, parents).filter((row) => row !== undefined);
    const rows = [...(this.#lastParents.get(stream) ?? []), ...found];
    this.#lastParents.set(stream, found);
    const known = new Map(rows.flatMap(decodeSegment));
    return segment.fingerprints.map((fingerprint) => {
      const entry = known.get(fingerprint);
      if (entry === undefined || this.#chunks.isDead(entry)) return undefined;
      this.hits++;
      return entry;
    });
  }

  /** `entries` has one for each fingerprint. */
  remember(segment: FileSegment, entries: readonly IndexEntry[]): void {
    const writer = new ByteWriter(48 * entries.length).varint(entries.length);
    for (const [position, entry] of entries.entries())
      writer.name(defined(segment.fingerprints[position])).blob(encodeAddress(entry));
    const signature = defined(signaturesOf(segment)[0]);
    this.#index.put(PREFIX.segments, signature, writer.finish());
    for (const cell of cellsOf(segment))
      this.#index.put(PREFIX.segmentsByOffset, cell, Buffer.from(signature, 'latin1'));
  }

  /** Its entries must not outlast the deletion table's. */
  dropIfDead(signature: string): void {
    const row = this.#index.get(PREFIX.segments, signature);
    if (row && decodeSegment(row).some(([, entry]) => this.#chunks.isDead(entry)))
      this.#index.delete(PREFIX.segments, signature);
  }

  /** Call it after the rows with dead entries have been dropped. */
  forgetParents(): void {
    this.#lastParents.clear();
  }

  dropIfDangling(cell: string): void {
    const signature = this.#index.get(PREFIX.segmentsByOffset, cell)?.toString('latin1');
    if (signature && !this.#index.get(PREFIX.segments, signature)) this.#index.delete(PREFIX.segmentsByOffset, cell);
  }
}
