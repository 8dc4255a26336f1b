import { isSameRun, joinRuns, readRun, storedRuns, writeRun, type Run } from '../container/run.js';
import type { ByteReader, ByteWriter } from '../util/bytes.js';
import { DamageError } from '../util/errors.js';

/** `length` bytes from `skip` bytes into a run. */
export interface Reference {
  readonly run: Run;
  readonly skip: number;
  readonly length: number;
}

export interface StoredPart extends Reference {
  readonly isBase: boolean;
}

/** A range of a file: `length` bytes from `skip` bytes into a run, or zeros if there is no run. */
export interface Piece {
  readonly run: Run | undefined;
  readonly skip: number;
  readonly length: number;
}

const HOLE = 0;
const WHOLE_RUN = 1;
const PART_OF_RUN = 2;

export function holePiece(length: number): Piece {
  return { run: undefined, skip: 0, length };
}

export function runPiece(run: Run): Piece {
  return { run, skip: 0, length: run.length };
}

export function slicePiece(piece: Piece, start: number, end: number): Piece {
  return { run: piece.run, skip: piece.run ? piece.skip + start : 0, length: end - start };
}

/** About what a piece needs of the store: a part of its run and, for deltas, the same share of their bases. */
export function storedParts({ run, skip, length }: Reference): StoredPart[] {
  if (run.delta === undefined) return [{ run, skip, length, isBase: false }];
  return storedRuns(run).map((stored) => {
    const start = Math.floor((skip * stored.length) / run.length);
    const end = Math.ceil(((skip + length) * stored.length) / run.length);
    return { run: stored, skip: start, length: end - start, isBase: stored === run.delta?.base };
  });
}

/** One piece for two that follow each other in a file, if there is such a piece. */
export function joinPieces(first: Piece, second: Piece): Piece | undefined {
  const length = first.length + second.length;
  if (!first.run || !second.run) return first.run === second.run ? holePiece(length) : undefined;
  const firstEnd = first.skip + first.length;
  if (isSameRun(first.run, second.run)) {
    return firstEnd === second.skip ? { run: first.run, skip: first.skip, length } : undefined;
  }
  const run = firstEnd === first.run.length && second.skip === 0 ? joinRuns(first.run, second.run) : undefined;
  return run && { run, skip: first.skip, length };
}

/** Appends a piece, joined to the last one where possible. */
export function appendPiece(pieces: Piece[], piece: Piece): void {
  const last = pieces.at(-1);
  const joined = last && joinPieces(last, piece);
  if (joined) pieces[pieces.length - 1] = joined;
  else pieces.push(piece);
}

export function writePiece(writer: ByteWriter, piece: Piece): void {
  if (piece.run === undefined) writer.varint(HOLE).varint(piece.length);
  else if (piece.length === piece.run.length) writeRun(writer.varint(WHOLE_RUN), piece.run);
  else writeRun(writer.varint(PART_OF_RUN).varint(piece.skip).varint(piece.length), piece.run);
}

export function readPiece(reader: ByteReader): Piece {
  const form = reader.varint();
  if (form === HOLE) return holePiece(reader.varint());
  if (form === WHOLE_RUN) return runPiece(readRun(reader));
  if (form !== PART_OF_RUN) throw new DamageError(`unknown piece form ${form}`);
  const piece = { skip: reader.varint(), length: reader.varint(), run: readRun(reader) };
  if (piece.skip + piece.length > piece.run.length) throw new DamageError('a piece reaches past its run');
  return piece;
}
