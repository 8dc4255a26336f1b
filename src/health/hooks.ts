import { hash } from 'node:crypto';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stateFolder } from '../os/own-folders.js';
import type { SnapshotReport } from '../query/snapshots.js';
import { ignore, SerialQueue } from '../util/async.js';
import { describeError, errorCode, unlessMissing } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { formatCount, formatSize } from '../util/wording.js';
import type { Facts } from './facts.js';
import { listHooks, runHook, type HookFacts } from './hook-programs.js';
import { problemsIn, type Problem } from './problems.js';

/** How a backup has ended: with a snapshot, with nothing to change, or with a failure. */
export interface BackupEnd {
  readonly dataset: string;
  readonly snapshot?: SnapshotReport | undefined;
  readonly failure?: string | undefined;
}

function factsOf({ dataset, snapshot: made, failure }: BackupEnd): HookFacts {
  const outcome = failure === undefined ? (made?.outcome ?? 'complete') : 'failed';
  const cause = failure ?? made?.cause;
  const amounts = made && `${formatCount(made.files, 'file')}, ${formatSize(made.logicalBytes)}`;
  const details = [cause ?? [], made?.shock ?? [], amounts ?? (failure === undefined ? 'nothing had changed' : [])];
  return {
    EVENT: 'backup',
    MESSAGE: `the backup of ${dataset} has ended: ${outcome} (${details.flat().join('; ')})`,
    DATASET: dataset,
    OUTCOME: outcome,
    CAUSE: cause,
    SNAPSHOT: made?.snapshot,
    SHOCK: made?.shock,
    FILES: made?.files,
    BYTES: made?.logicalBytes,
    NEW_BYTES: made?.newBytes,
  };
}

function tagOf(...parts: unknown[]): string {
  return hash('sha256', JSON.stringify(parts)).slice(0, 16);
}

/** Tells the user's programs about one repository, one event after another. Nothing that they do fails a backup. */
export class Hooks {
  readonly #folder: string;
  readonly #target: string;
  readonly #onWarning: OnWarning;
  /** It has an empty file for each problem that the hooks have heard of. It must be there while the disk is not. */
  readonly #toldFolder: string;
  readonly #turns = new SerialQueue();
  #ending = new AbortController();

  /** `target` is the mount point, or else the repository. */
  constructor(folder: string, target: string, onWarning: OnWarning) {
    this.#folder = folder;
    this.#target = target;
    this.#onWarning = onWarning;
    this.#toldFolder = join(stateFolder(), `told-${tagOf(folder, target)}`);
  }

  async exist(): Promise<boolean> {
    return (await listHooks(this.#folder).catch(() => [])).length > 0;
  }

  async tellOfBackup(end: BackupEnd): Promise<void> {
    await this.#inTurn(() => this.#run(factsOf(end)));
  }

  /** An empty repository is no trouble: it has just been made. */
  tellOfFacts(facts: Facts, isMounted: boolean): Promise<void> {
    const problems = problemsIn(facts, { target: this.#target, isMounted }).filter(({ kind }) => kind !== 'no-backup');
    return this.tellOfProblems(problems, { areAll: !facts.faults.store && !facts.faults.index });
  }

  /** Those that they have heard of are passed over. With `areAll`, any other is over, and news if it comes back. */
  tellOfProblems(problems: readonly Problem[], { areAll }: { areAll: boolean }): Promise<void> {
    return this.#inTurn(async () => {
      const tags = new Map(problems.map((problem) => [tagOf(problem.kind, problem.subject), problem]));
      for (const tag of areAll ? ((await unlessMissing(readdir(this.#toldFolder))) ?? []) : [])
        if (!tags.has(tag)) await rm(join(this.#toldFolder, tag), { force: true });
      for (const [tag, { kind, subject, problem, fix }] of tags) {
        if (!(await this.#claim(tag))) continue;
        const facts = { EVENT: 'trouble', MESSAGE: problem, KIND: kind, SUBJECT: subject, FIX: fix };
        // A mail that has not gone out is tried again at the next look.
        if (!(await this.#run(facts))) await rm(join(this.#toldFolder, tag), { force: true });
      }
    });
  }

  /** Waits for those that run or are due, and ends them after `limitMs`. */
  async finish(limitMs: number): Promise<void> {
    const timer = setTimeout(() => this.#ending.abort(), limitMs);
    await this.#turns.idle().finally(() => clearTimeout(timer));
    this.#ending = new AbortController();
  }

  #inTurn(task: () => Promise<unknown>): Promise<void> {
    return this.#turns
      .run(async () => void ((await listHooks(this.#folder)).length > 0 && (await task())))
      .catch((error) => this.#onWarning(`cannot run the hooks: ${describeError(error)}`));
  }

  /** False if it is no news. Where that cannot be noted, they rather hear of it twice. */
  async #claim(tag: string): Promise<boolean> {
    await mkdir(this.#toldFolder, { recursive: true }).catch(ignore);
    return writeFile(join(this.#toldFolder, tag), '', { flag: 'wx' }).then(
      () => true,
      (error) => errorCode(error) !== 'EEXIST',
    );
  }

  /** Returns whether all have exited 0. */
  async #run(facts: HookFacts): Promise<boolean> {
    let areWell = true;
    for (const { path, isExecutable } of await listHooks(this.#folder)) {
      const failure = isExecutable
        ? await runHook(path, { ...facts, TARGET: this.#target }, this.#ending.signal)
        : 'it is not executable';
      if (failure) this.#onWarning(`the hook ${path} has failed: ${failure}`);
      areWell &&= failure === undefined || !isExecutable;
    }
    return areWell;
  }
}
