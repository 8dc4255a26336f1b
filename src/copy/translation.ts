import { appendPiece, type Piece } from '../snapshot/piece.js';
import type { TreeEntry } from '../snapshot/tree-entry.js';
import type { CopiedChunk } from './copied-frame.js';
import type { CopyScope } from './copy-scope.js';

/** The pieces that stand here for one piece of the lender. Undefined if one of its chunks is not here. */
export type Translation = readonly Piece[] | undefined;

/** The part of one chunk that a piece uses. */
interface Overlap extends Omit<Piece, 'run'> {
  readonly chunk: CopiedChunk;
}

function overlapsOf({ skip, length }: Piece, chunks: readonly CopiedChunk[] | undefined): Overlap[] | undefined {
  if (chunks === undefined) return undefined;
  const overlaps: Overlap[] = [];
  let start = 0;
  for (const chunk of chunks) {
    const [from, to] = [Math.max(start, skip), Math.min(start + chunk.length, skip + length)];
    if (from < to) overlaps.push({ chunk, skip: from - start, length: to - from });
    start += chunk.length;
  }
  return overlaps;
}

/** One for each piece. */
export async function translate(target: CopyScope, pieces: readonly Piece[]): Promise<Translation[]> {
  const chunks: CopiedChunk[] = [];
  const overlaps = pieces.map((piece) => {
    const own = piece.run && overlapsOf(piece, target.chunksOf(piece.run));
    if (own) for (const { chunk } of own) chunks.push(chunk);
    return own;
  });
  const runs = await target.findMany(chunks);
  let next = 0;
  return pieces.map((piece, position) => {
    if (piece.run === undefined) return [piece];
    const own = overlaps[position]?.map(({ skip, length }) => ({ run: runs[next++], skip, length }));
    if (!own?.every(({ run }) => run !== undefined)) return undefined;
    const joined: Piece[] = [];
    for (const part of own) appendPiece(joined, part);
    return joined;
  });
}

/** The pieces of a short file, whose recipe lies in its entry. Undefined for any other entry. */
export function inlinePiecesOf({ body }: TreeEntry): readonly Piece[] | undefined {
  return body.type === 'file' && 'pieces' in body.recipe ? body.recipe.pieces : undefined;
}

/** For each entry, the translations of its inline pieces. */
export async function translateInline(target: CopyScope, entries: readonly TreeEntry[]): Promise<Translation[][]> {
  const pieces: Piece[] = [];
  for (const entry of entries) for (const piece of inlinePiecesOf(entry) ?? []) pieces.push(piece);
  const translations = await translate(target, pieces);
  let next = 0;
  return entries.map((entry) => translations.slice(next, (next += inlinePiecesOf(entry)?.length ?? 0)));
}
