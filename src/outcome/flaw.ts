import type { LiveTree } from '../live/live-tree.js';
import type { Ending, Outcome } from '../snapshot/outcome.js';
import { NO_NAME } from '../support/raw-name.js';
import { finalNameOf, isCopier, isShell } from './programs.js';
import type { Trace } from './work.js';
import type { Writer } from './writer.js';

const NEIGHBOURS = 16;
const SEARCH_LIMIT = { folders: 64, namesInEach: 64 };

/** A backup that went wrong, as it is first noted. */
export interface Mishap extends Ending {
  readonly program?: string;
  readonly trace?: Trace;
  /** What was left undone may lie anywhere in the dataset, not just where the writer had been. */
  readonly isAnywhere?: boolean;
}

/** The same, with the files by which to tell that the work has been done again. They are inode numbers. */
export interface StoredFlaw extends Ending {
  readonly program?: string | undefined;
  readonly witnesses: readonly number[];
  /** The file that was being written. */
  readonly torn?: number | undefined;
  /** Its name, if the writer left nothing else to go by. */
  readonly awaitedName?: string | undefined;
}

function isThere(tree: LiveTree, ino: number): boolean {
  return tree.inodes.find(ino)?.isUnlinked === false;
}

/** A few of the files nearest below a folder. */
function filesNear(tree: LiveTree, dataset: number, start: number): number[] {
  const files: number[] = [];
  const folders = [start];
  for (const ino of folders) {
    const folder = tree.inodes.find(ino);
    if (folder?.directory === undefined || folder.dataset !== dataset) continue;
    for (const name of tree.entries.namesAfter(folder, NO_NAME, SEARCH_LIMIT.namesInEach)) {
      const child = tree.child(folder, name);
      if (child?.directory && folders.length < SEARCH_LIMIT.folders) folders.push(child.ino);
      if (child?.content && !finalNameOf(name) && files.push(child.ino) === NEIGHBOURS) return files;
    }
  }
  return files.length > 0 || start === dataset ? files : filesNear(tree, dataset, dataset);
}

function pickWitnesses(tree: LiveTree, dataset: number, mishap: Mishap): StoredFlaw {
  const { outcome, cause, program, trace = { files: [] }, isAnywhere } = mishap;
  const { files, lastFile, lastFolder = dataset } = trace;
  const cutOff = lastFile?.isFinished === false ? lastFile : undefined;
  // No later copy comes back to a temporary file.
  const temporary = cutOff && finalNameOf(cutOff.name) ? cutOff.ino : undefined;
  const left = [...files, ...(lastFile ? [lastFile.ino] : [])].filter((ino) => ino !== temporary && isThere(tree, ino));
  const near = isAnywhere || left.length === 0 ? filesNear(tree, dataset, isAnywhere ? dataset : lastFolder) : [];
  const isTorn = outcome === 'interrupted' && !isAnywhere && cutOff && left.includes(cutOff.ino);
  return {
    outcome,
    cause,
    program,
    witnesses: [...new Set([...left, ...near])],
    torn: isTorn ? cutOff.ino : undefined,
    awaitedName: cutOff && left.length === 0 && !isAnywhere ? (finalNameOf(cutOff.name) ?? cutOff.name) : undefined,
  };
}

/**
 * Work that was left undone in a live folder. A stray write and a backup that finishes the job both exit 0, so they
 * are told apart by a few witnesses: files that the job must come back to, if only to see that they are up to date.
 */
export class Flaw implements Ending {
  readonly outcome: Outcome;
  readonly cause: string | undefined;
  readonly stored: StoredFlaw;
  readonly sinceMs = performance.now();
  /** The status of a `varve run` says nothing about it: the volume refused a write, or another run's child made one. */
  spoilsRun = false;
  readonly #tree: LiveTree;
  readonly #covered = new Set<number>();
  #isTorn: boolean;

  constructor(tree: LiveTree, dataset: number, given: Mishap | StoredFlaw) {
    this.#tree = tree;
    this.stored = 'witnesses' in given ? given : pickWitnesses(tree, dataset, given);
    this.outcome = given.outcome;
    this.cause = given.cause;
    this.#isTorn = this.stored.torn !== undefined;
  }

  /** Counts in the work of a writer that was not cut off. Returns whether the flaw is mended now. */
  isMendedBy({ program, work, isReceiving }: Writer, hasEnded: boolean): boolean {
    const { witnesses, torn, awaitedName } = this.stored;
    const isSameProgram = program === this.stored.program && !isShell(program);
    // A file manager or a checksum tool looks at every file too.
    const skipsWhatIsDone = hasEnded && (isCopier(program) || isSameProgram);
    for (const ino of witnesses) {
      if (work.started.has(ino) || (skipsWhatIsDone && work.seen.has(ino))) this.#covered.add(ino);
    }
    if (torn !== undefined && (work.written.has(torn) || !isThere(this.#tree, torn))) this.#isTorn = false;

    const hasCopied = work.startedCount > 0 || isReceiving || (skipsWhatIsDone && work.written.size > 0);
    if (this.#isTorn || !hasCopied) return false;
    if (awaitedName !== undefined && work.startedNames.has(awaitedName)) return true;
    if (witnesses.length === 0) return work.startedCount > 1 || isSameProgram || isReceiving;
    const done = witnesses.filter((ino) => this.#covered.has(ino) || !isThere(this.#tree, ino));
    return 2 * done.length > witnesses.length;
  }
}
