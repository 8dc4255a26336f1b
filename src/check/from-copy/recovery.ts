import { applyDifference, differenceOf, encodeDelta } from '../../container/delta.js';
import { checkWordOf, fingerprintOf } from '../../container/fingerprint.js';
import { storedLength, type Run } from '../../container/run.js';
import type { Borrowing } from '../../copy/borrowing.js';
import type { ChunkToPack } from '../../dedup/frame-builder.js';
import type { ChunkReader } from '../../read/chunk-reader.js';
import type { WholeChunk } from '../../read/whole-chunks.js';
import type { EntryBody } from '../../snapshot/tree-entry.js';
import { sumOf } from '../../util/bytes.js';
import { DamageError, isUnreadable } from '../../util/errors.js';
import { splitNames } from '../../util/raw-name.js';
import type { Loss, Whereabouts } from './losses.js';

/** Makes lost runs anew from the twins' files. A copy keeps the cuts, so those have the same chunks. */
export class Recovery {
  readonly #borrowing: Borrowing;
  /** Of the repository that is being repaired. */
  readonly #ownChunks: ChunkReader;
  #held: { readonly position: number; readonly isThere: boolean } | undefined;

  constructor(borrowing: Borrowing, ownChunks: ChunkReader) {
    this.#borrowing = borrowing;
    this.#ownChunks = ownChunks;
  }

  /** A run's chunks as they were stored. Undefined unless they are exactly what it refers to. */
  async chunksOf({ run, isBase, whereabouts }: Loss): Promise<ChunkToPack[] | undefined> {
    if (whereabouts === undefined) return undefined;
    try {
      const found = await this.#inTwin(whereabouts);
      const chunks = await this.#asStored(run, isBase ? await this.#basesOf(found) : found);
      const check = sumOf(chunks, ({ fingerprint }) => checkWordOf(fingerprint)) % 2 ** 32;
      const length = sumOf(chunks, ({ stored }) => stored.length);
      return chunks.length === run.count && check === run.check && length === storedLength(run) ? chunks : undefined;
    } catch (error) {
      // The copy may be damaged too, and so may a base here.
      if (!isUnreadable(error)) throw error;
      return undefined;
    }
  }

  async #inTwin({ twin, path, offset, length }: Whereabouts): Promise<WholeChunk[]> {
    const { lender, readers } = this.#borrowing;
    const { position } = twin;
    if (this.#held?.position !== position) this.#held = { position, isThere: await lender.hold(position) };
    let body: EntryBody | undefined = this.#held.isThere ? twin.record.root.body : undefined;
    for (const name of splitNames(path))
      body = body?.type === 'directory' ? (await readers.trees.find(body, name))?.item.body : undefined;
    const chunks: WholeChunk[] = [];
    for (const piece of body?.type === 'file' ? await readers.trees.piecesBetween(body, offset, offset + length) : [])
      if (piece.run) chunks.push(...(await readers.chunks.wholeChunks(piece.run, piece.skip, piece.length)));
    return chunks;
  }

  /** A copy keeps deltas too. */
  async #basesOf(chunks: readonly WholeChunk[]): Promise<WholeChunk[]> {
    const bases: WholeChunk[] = [];
    for (const { base } of chunks.flatMap(({ run }) => run.delta ?? []))
      bases.push(...(await this.#borrowing.readers.chunks.wholeChunks(base, 0, base.length)));
    return bases;
  }

  async #asStored({ delta }: Run, chunks: readonly WholeChunk[]): Promise<ChunkToPack[]> {
    const bases = delta ? await this.#ownChunks.wholeChunks(delta.base, 0, delta.base.length) : [];
    return chunks.map(({ bytes, fingerprint: theirs }, position) => {
      if (fingerprintOf(bytes, this.#borrowing.loan.key) !== theirs) throw new DamageError('the copy has a bad chunk');
      const fingerprint = fingerprintOf(bytes, this.#borrowing.parts.chunkWriter.parts.key);
      if (delta === undefined) return { stored: bytes, fingerprint, isDelta: false };
      const base = bases[position];
      const difference = base && differenceOf(bytes, base.bytes);
      if (!difference || !applyDifference(difference, base.bytes, bytes.length).equals(bytes))
        throw new DamageError('a delta cannot be made again');
      return { stored: encodeDelta({ length: bytes.length, base: base.run, difference }), fingerprint, isDelta: true };
    });
  }
}
