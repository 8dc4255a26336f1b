import { COMPLETE, MAX_PROBLEMS, type Ending } from '../snapshot/outcome.js';
import { nameToText, type RawName } from '../util/raw-name.js';

const MAX_PATH_LENGTH = 1000;

/** What a sender has read, and what it could not. */
export interface Tally {
  readFiles: number;
  readBytes: number;
  /** `PATH: what went wrong`, up to MAX_PROBLEMS lines. */
  readonly problems: string[];
  problemCount: number;
  /** Something has vanished since it was listed. It may have moved to where the walk had been already. */
  hasVanished: boolean;
}

export function newTally(): Tally {
  return { readFiles: 0, readBytes: 0, problems: [], problemCount: 0, hasVanished: false };
}

export function noteProblem(tally: Tally, path: RawName, problem: string): void {
  const text = nameToText(path) || '.';
  const shown = text.length > MAX_PATH_LENGTH ? `…${text.slice(-MAX_PATH_LENGTH)}` : text;
  if (tally.problemCount++ < MAX_PROBLEMS) tally.problems.push(`${shown}: ${problem}`);
}

export function addTally(sum: Tally, part: Tally): void {
  sum.readFiles += part.readFiles;
  sum.readBytes += part.readBytes;
  sum.problems.push(...part.problems.slice(0, MAX_PROBLEMS - sum.problems.length));
  sum.problemCount += part.problemCount;
  sum.hasVanished ||= part.hasVanished;
}

export function endingOf({ problems, problemCount }: Tally): Ending {
  if (problemCount === 0) return COMPLETE;
  const what = problemCount === 1 ? '1 entry' : `${problemCount} entries`;
  return { outcome: 'errors', cause: `${what} could not be read whole`, problems };
}
