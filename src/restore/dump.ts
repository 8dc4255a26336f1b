import type { Readers } from '../read/readers.js';
import { snapshotReading } from '../read/snapshot-reading.js';
import type { FileBody, TreeEntry } from '../snapshot/tree-entry.js';
import { entriesBelow, type WalkedEntry } from '../snapshot/tree-walk.js';
import { BLOCK_BYTES, paddingAfter } from '../tar/header.js';
import type { DataRange } from '../tar/member.js';
import { encodeMember, END_OF_ARCHIVE, hasTarType, padding } from '../tar/writer.js';
import { KIB, MIB, totalLength } from '../util/bytes.js';
import { DamageError, problemOf } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { nameToText, NO_NAME, type RawName } from '../util/raw-name.js';

const PORTION_BYTES = 256 * KIB;
/** Not every program reads sparse members, so a smaller hole is written out. */
const MIN_HOLE_BYTES = MIB;

/** Reads a file or a folder of a snapshot in order. */
class Dump {
  readonly #readers: Pick<Readers, 'chunks' | 'trees'>;
  readonly #root: TreeEntry;
  readonly #source: ReturnType<typeof snapshotReading>;

  constructor(readers: Pick<Readers, 'chunks' | 'trees'>, root: TreeEntry) {
    this.#readers = readers;
    this.#root = root;
    this.#source = snapshotReading(0, readers.trees, root, true);
  }

  async *bytesOf(file: FileBody, number: number, ranges: readonly DataRange[]): AsyncGenerator<Buffer[]> {
    const { chunks, trees } = this.#readers;
    for (const range of ranges) {
      for (let [offset, end] = [range.offset, range.offset + range.length]; offset < end; offset += PORTION_BYTES) {
        const length = Math.min(PORTION_BYTES, end - offset);
        const pieces = await trees.piecesBetween(file, offset, offset + length);
        if (totalLength(pieces) !== length) throw new DamageError('the recipe does not match the size of the file');
        chunks.noteRead(this.#source, { entry: number, offset, length, reachesEnd: true });
        yield await chunks.copyParts(pieces);
      }
    }
  }

  async *archive(onWarning: OnWarning): AsyncGenerator<Buffer[]> {
    const firstPaths = new Map<number, RawName>();
    yield* this.#memberOf({ path: NO_NAME, entry: this.#root, number: 0 }, undefined);
    for await (const walked of entriesBelow(this.#readers.trees, this.#root, true)) {
      const { path, entry } = walked;
      if (!hasTarType(entry.metadata.mode)) {
        onWarning(`${nameToText(path)} is a socket, which a tar cannot have`);
        continue;
      }
      const firstPath = entry.hardLink && firstPaths.get(entry.hardLink.id);
      if (entry.hardLink && firstPath === undefined) firstPaths.set(entry.hardLink.id, path);
      try {
        yield* this.#memberOf(walked, firstPath);
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        throw new DamageError(`${nameToText(path)}: ${problemOf(error)}`, '`varve restore` goes on past damage');
      }
    }
    yield [END_OF_ARCHIVE];
  }

  async *#memberOf({ path, entry, number }: WalkedEntry, firstPath: RawName | undefined): AsyncGenerator<Buffer[]> {
    const { body, metadata } = entry;
    const file = body.type === 'file' && firstPath === undefined ? body : undefined;
    const ranges = file ? await this.#rangesOf(file) : [];
    const target = body.type === 'symlink' ? body.target : NO_NAME;
    const rdev = body.type === 'special' ? body.rdev : 0;
    yield encodeMember({ path, metadata, firstPath, target, rdev, size: file?.size ?? 0, ranges });
    if (file) yield* this.bytesOf(file, number, ranges);
    yield [padding(totalLength(ranges))];
  }

  /** All but its large holes, in whole blocks. */
  async #rangesOf({ size, allocatedBytes, recipe }: FileBody): Promise<DataRange[]> {
    const ranges: DataRange[] = [];
    let [start, position] = [0, 0];
    const hasLargeHoles = size - allocatedBytes >= MIN_HOLE_BYTES;
    for await (const pieces of hasLargeHoles ? this.#readers.trees.pagesOfRecipe(recipe) : []) {
      for (const { run, length } of pieces) {
        const holeStart = position + paddingAfter(position);
        position += length;
        if (run || length < MIN_HOLE_BYTES) continue;
        if (holeStart > start) ranges.push({ offset: start, length: holeStart - start });
        start = position === size ? size : position - (position % BLOCK_BYTES);
      }
    }
    return start < size ? [...ranges, { offset: start, length: size - start }] : ranges;
  }
}

/** A file's bytes, or a folder as a pax tar. Damage ends it early, with an error after all that came before. */
export async function* dump(
  readers: Pick<Readers, 'chunks' | 'trees'>,
  entry: TreeEntry,
  onWarning: OnWarning,
): AsyncGenerator<Buffer> {
  const own = new Dump(readers, entry);
  const { body } = entry;
  const all = body.type === 'file' ? own.bytesOf(body, 0, [{ offset: 0, length: body.size }]) : own.archive(onWarning);
  let [gathered, bytes]: [Buffer[], number] = [[], 0];
  try {
    for await (const parts of all) {
      gathered.push(...parts);
      if ((bytes += totalLength(parts)) < PORTION_BYTES) continue;
      const portion = Buffer.concat(gathered);
      [gathered, bytes] = [[], 0];
      yield portion;
    }
  } catch (error) {
    // With the header of the damaged file, tar notices that the stream is cut off.
    yield Buffer.concat(gathered);
    throw error;
  }
  if (bytes > 0) yield Buffer.concat(gathered);
}
