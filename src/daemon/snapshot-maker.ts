import { setTimeout as sleep } from 'node:timers/promises';
import { commit, type CommitRequest } from '../backup/commit.js';
import { noteUnchangedBackup } from '../backup/last-backup.js';
import type { BackupParts } from '../backup/parts.js';
import type { CutOffRuns } from '../health/facts.js';
import { noteFailure } from '../health/failed-backups.js';
import type { BackupEnd } from '../health/hooks.js';
import { bestExitSource } from '../os/exit-sources.js';
import { BackupWatch } from '../outcome/backup-watch.js';
import type { Judgement } from '../outcome/backup.js';
import { isCopier } from '../outcome/programs.js';
import { Runs, type CommandRun, type RunEnd, type RunRequest } from '../outcome/runs.js';
import { backupTable, loadBackups, saveFailedRunsForFirstRelease } from '../outcome/stored-backups.js';
import { reportSnapshot, type CommitReport } from '../query/snapshots.js';
import type { Snapshot } from '../snapshot/history.js';
import { COMPLETE, isBetter, type Ending } from '../snapshot/outcome.js';
import { defined, toError, UserError } from '../util/errors.js';
import { nameFromText, nameToText, NO_NAME, type RawName } from '../util/raw-name.js';
import { AutoCommitter } from './auto-commit.js';

/** What file managers and other systems make at the top of any volume that they are shown. */
const HOUSEKEEPING_FOLDER =
  /^(\.Trash(-\d+|es)?|\.recycle|#recycle|\$RECYCLE\.BIN|RECYCLER|System Volume Information|\.Spotlight-V100|\.fseventsd|\.TemporaryItems|\.DocumentRevisions-V100)$/i;

/** A failed run may have started a server, which would keep the next run waiting for good. */
const MAX_WAIT_FOR_CHILD_MS = 60_000;
/** Starts the id of a `varve backup`, which outlasts a crash among those of the failed runs. */
const DIRECT = 'direct:';
const DISTURBED = { outcome: 'interrupted', cause: 'another program changed the live folder meanwhile' } as const;

type MakerParts = BackupParts & { readonly isReadOnly: boolean };

export interface SnapshotMakerOptions {
  readonly autoCommit: boolean;
  readonly settleMs: number;
  readonly quietMs: number;
  readonly onSnapshot: (snapshot: Snapshot) => void;
  /** Also for one that has found nothing to change. */
  readonly onBackupEnd: (end: BackupEnd) => void;
}

type SnapshotFacts = Pick<CommitRequest, 'label' | 'source' | 'time'>;

/** A `varve backup` that has its turn. */
export interface DirectRun {
  /** The snapshot that was made first, of changes that it would have overwritten. */
  readonly saved: string | undefined;
  commit(ending: Ending, facts: SnapshotFacts): Promise<CommitReport>;
  end(hasChanged: boolean): void;
}

function labelled(label: string | null): SnapshotFacts {
  return { label: label === null ? undefined : nameFromText(label) };
}

/** Makes the snapshots of a mounted volume, each with the outcome that its writers have earned. */
export class SnapshotMaker {
  readonly watch: BackupWatch;
  readonly #parts: MakerParts;
  readonly #onSnapshot: (snapshot: Snapshot) => void;
  readonly #onBackupEnd: (end: BackupEnd) => void;
  readonly #pollMs: number;
  readonly #runs = new Runs();
  /** With whether each has failed. */
  readonly #endedRuns = new Map<CommandRun, boolean>();
  /** The folder that each direct backup has begun to fill. */
  readonly #directFolders = new Map<CommandRun, () => number | undefined>();
  readonly #autoCommitter: AutoCommitter | undefined;

  constructor(parts: MakerParts, { autoCommit, settleMs, quietMs, onSnapshot, onBackupEnd }: SnapshotMakerOptions) {
    const { tree, checkpointer, isReadOnly } = parts;
    const pollMs = (this.#pollMs = Math.max(20, Math.min(500, settleMs / 10)));
    this.#parts = parts;
    this.#onSnapshot = onSnapshot;
    this.#onBackupEnd = onBackupEnd;
    this.watch = new BackupWatch(tree, isReadOnly ? new Map() : loadBackups(parts), {
      exits: bestExitSource(),
      pollMs,
      onActivity: (dataset) => this.#noteActivity(dataset),
      onNews: () => void (isReadOnly || checkpointer.schedule()),
    });
    if (isReadOnly) return;
    checkpointer.events.on('instant', () => this.#save());
    if (!autoCommit) return;
    this.#autoCommitter = new AutoCommitter({
      settleMs,
      quietMs,
      pollMs,
      log: parts.log,
      activityOf: (dataset) => this.watch.of(dataset),
      commit: (dataset) => this.#commitUnasked(dataset, 'automatic'),
    });
  }

  /** Undefined for a read-only volume, whose backups are as the index has them. */
  get cutOffRuns(): CutOffRuns | undefined {
    const withheld = [...this.watch.backups].filter(([, { isWithheld }]) => isWithheld);
    const causes = new Map(withheld.map(([folder, { unfinished }]) => [folder, unfinished?.cause ?? '']));
    return this.#parts.isReadOnly ? undefined : causes;
  }

  /** Takes up what a crash has kept from its commit. */
  resume(): void {
    for (const dataset of this.#pendingDatasets()) this.#autoCommitter?.wake(dataset);
  }

  /** `varve commit`: the user vouches for the folder as it is. Undefined if there is none. */
  commitByHand(name: string, label: string | null): Promise<CommitReport | undefined> {
    return this.#commitAsked(nameFromText(name), labelled(label), COMPLETE);
  }

  /** A snapshot now, with the outcome that the folder's writers have earned. */
  async commitUnvouched(dataset: number, label: string | null): Promise<CommitReport> {
    const request = { reason: 'manual', ...labelled(label) } as const;
    const snapshot = await this.#commit(dataset, () => this.watch.of(dataset).judge(), request);
    return reportSnapshot(this.#parts.catalog, defined(snapshot));
  }

  /** Resolves when it is the run's turn. Call the result when it has ended, with whether its command ever started. */
  async startRun(name: string, request: RunRequest, onWait: (pid: number) => void): Promise<(ran: boolean) => void> {
    const run = await this.#enter(nameFromText(name), request, onWait);
    return (ran) => this.#endRun(run, ran);
  }

  /** The backup will replace all that the live folder has. So what is only there gets a snapshot first. */
  async startDirectRun(
    name: RawName,
    request: RunRequest,
    onWait: (pid: number) => void,
    folderOf: () => number | undefined,
  ): Promise<DirectRun> {
    const run = await this.#enter(name, { ...request, id: DIRECT + request.id }, onWait);
    const saved = await this.#commitBeforeOverwrite(name).catch((error: unknown) => {
      this.#endRun(run, false);
      throw error;
    });
    this.#directFolders.set(run, folderOf);
    return {
      saved: saved?.name,
      commit: async (ending, facts) => defined(await this.#commitAsked(name, facts, ending, run)),
      end: (hasChanged) => this.#endRun(run, hasChanged),
    };
  }

  /** Makes the snapshot of a run whose command has come to its end. Null if that is left to the run around it. */
  async finishRun({ id, label, ending, needsOwnSnapshot }: RunEnd): Promise<CommitReport | null | undefined> {
    const run = this.#runs.unfinished().find((own) => own.id === id);
    if (run === undefined)
      throw new UserError('FAILED', 'the volume was unmounted during the run, so no snapshot is made', 'run it again');
    if (needsOwnSnapshot || !run.isPartOfLargerBackup)
      return this.#commitAsked(run.dataset, labelled(label), ending, run);
    run.hasCommitted = true;
    return null;
  }

  /** Call it when the volume has gone. It returns the first failure of a last commit. */
  async stop(askedAtMs: number | undefined): Promise<Error | undefined> {
    this.#autoCommitter?.stop();
    this.#runs.stop();
    for (const run of this.#runs.unfinished()) this.#endRun(run, true);
    await this.watch.stop(askedAtMs);
    let failure: Error | undefined;
    for (const dataset of this.#autoCommitter ? this.#pendingDatasets() : []) {
      await this.#commitUnasked(dataset, 'unmount').catch((error) => (failure ??= toError(error)));
    }
    return failure;
  }

  async #enter(name: RawName, request: RunRequest, onWait: (pid: number) => void): Promise<CommandRun> {
    this.#parts.assertWritable();
    let awaited: number | undefined;
    const tell = (pid: number): void => {
      if (pid === awaited) return;
      this.#parts.log.event(`a run on ${nameToText(name)} waits for process ${pid}`);
      onWait((awaited = pid));
    };
    const run = await this.#runs.enter(name, request, tell);
    await this.#waitForFailedRuns(run, tell);
    const folder = this.#parts.tree.datasetFolder(run.dataset);
    const lastChangeMs = folder ? this.watch.of(folder.ino).lastChangeMs : -Infinity;
    const isWrittenByOuter = this.#runs
      .unfinished(run.dataset)
      .some((outer) => outer !== run && outer.sinceMs < lastChangeMs);
    run.isPartOfLargerBackup = folder !== undefined && isWrittenByOuter && this.#parts.tree.hasChanged(folder.ino);
    this.#parts.checkpointer.schedule();
    return run;
  }

  /** Not for what a `varve backup` has left when it was cut off. */
  async #commitBeforeOverwrite(name: RawName): Promise<Snapshot | undefined> {
    const folder = this.#parts.tree.datasetFolder(name);
    if (!folder?.directory?.entryCount) return undefined;
    this.watch.poll();
    const backup = this.watch.of(folder.ino);
    if (backup.isWithheld && backup.failedRuns.at(-1)?.startsWith(DIRECT)) return undefined;
    return this.#commit(folder.ino, () => backup.judge(), { reason: 'automatic' });
  }

  #noteActivity(dataset: number): void {
    // A folder that is renamed is as half written as before.
    for (const [run, folderOf] of this.#directFolders) {
      if (folderOf() === dataset) run.dataset = this.#nameOf(dataset) || run.dataset;
    }
    this.#autoCommitter?.wake(dataset);
  }

  #pendingDatasets(): Set<number> {
    return new Set([...this.#parts.tree.changedDatasets(), ...this.watch.backups.keys()]);
  }

  /** Empty if its folder has gone. */
  #nameOf(dataset: number): RawName {
    const folder = this.#parts.tree.inodes.find(dataset);
    return folder?.directory && !folder.isUnlinked ? folder.directory.datasetName : NO_NAME;
  }

  #endRun(run: CommandRun, ran: boolean): void {
    this.#directFolders.delete(run);
    if (!this.#runs.leave(run)) return;
    this.#endedRuns.set(run, ran && !run.hasCommitted);
    try {
      this.#noteEndedRuns();
    } catch {
      // The index cannot be read just now. No checkpoint, and so no snapshot, gets past this.
      this.#parts.checkpointer.schedule();
    }
  }

  #noteEndedRuns(): void {
    for (const [run, hasFailed] of this.#endedRuns) {
      if (hasFailed) this.watch.noteFailedRun(run);
      // A snapshot may have been put off for it.
      const folder = this.#parts.tree.datasetFolder(run.dataset);
      if (folder) this.#autoCommitter?.wake(folder.ino);
      this.#endedRuns.delete(run);
    }
  }

  async #waitForFailedRuns(run: CommandRun, onWait: (pid: number) => void): Promise<void> {
    const patientUntilMs = performance.now() + MAX_WAIT_FOR_CHILD_MS;
    for (;;) {
      await this.watch.pending;
      if (!this.#runs.unfinished().includes(run))
        throw new UserError('FAILED', 'the volume is being unmounted', 'run this again');
      this.watch.poll();
      const folder = this.#parts.tree.datasetFolder(run.dataset);
      const child = [...(folder ? this.watch.of(folder.ino).writers : [])].find(
        ({ isOfFailedRun, program }) => isOfFailedRun && (isCopier(program) || performance.now() < patientUntilMs),
      );
      run.sinceMs = performance.now();
      if (child === undefined) return;
      onWait(child.pid);
      await sleep(this.#pollMs);
    }
  }

  async #commitAsked(
    name: RawName,
    facts: SnapshotFacts,
    vouched: Ending,
    run?: CommandRun,
  ): Promise<CommitReport | undefined> {
    const dataset = this.#parts.tree.datasetFolder(name)?.ino;
    if (dataset === undefined) return undefined;
    await this.watch.awaitWriteback(dataset, () => this.#parts.gate.backPressure());
    const backup = this.watch.of(dataset);
    let doubt: string | undefined;
    const judge = (): Judgement => {
      const { unfinished } = backup;
      if (run?.id.startsWith(DIRECT) && backup.lastChangeMs > run.sinceMs)
        backup.addFlaw({ ...DISTURBED, isAnywhere: true }).spoilsRun = true;
      const judgement = backup.accept(vouched, run?.sinceMs);
      doubt = judgement.ending.outcome === 'complete' ? unfinished?.cause : undefined;
      return judgement;
    };
    const snapshot = await this.#commit(dataset, judge, { reason: 'manual', ...facts });
    if (run) run.hasCommitted = snapshot !== undefined;
    return snapshot && { ...reportSnapshot(this.#parts.catalog, snapshot), doubt };
  }

  async #commitUnasked(dataset: number, reason: 'automatic' | 'unmount'): Promise<void> {
    const { catalog, tree } = this.#parts;
    const backup = this.watch.of(dataset);
    const { lastChangeMs } = backup;
    // A commit takes a while to reach its instant, and the next backup may have begun by then.
    const judge = (): Judgement | undefined => {
      const name = this.#nameOf(dataset);
      const isHeld = backup.isWithheld || this.#runs.unfinished(name).length > 0;
      const isWanted = name !== NO_NAME && !HOUSEKEEPING_FOLDER.test(name);
      return isWanted && !isHeld && backup.lastChangeMs === lastChangeMs ? backup.judge() : undefined;
    };

    const { hasNews } = backup;
    const judgement = judge();
    if (judgement === undefined) return;
    let { ending } = judgement;
    const newest = catalog.histories.newestOf(this.#nameOf(dataset));
    const mayImprove = hasNews && newest !== undefined && isBetter(ending.outcome, newest.record.outcome);
    if (mayImprove || tree.hasChanged(dataset)) {
      const noting = (): Judgement | undefined => {
        const final = judge();
        ending = final?.ending ?? { outcome: 'unknown' };
        return final;
      };
      if (await this.#commit(dataset, noting, { reason, mayImprove })) return;
    } else {
      judgement.confirm();
    }
    if (ending.outcome !== 'complete') return;
    noteUnchangedBackup(this.#parts, dataset);
    if (newest) this.#endBackup(newest.dataset, undefined);
  }

  #endBackup(dataset: RawName, made: Snapshot | undefined): void {
    noteFailure(this.#parts, dataset, undefined);
    this.#onBackupEnd({ dataset: nameToText(dataset), snapshot: made && reportSnapshot(this.#parts.catalog, made) });
  }

  async #commit(
    dataset: number,
    judge: () => Judgement | undefined,
    request: Omit<CommitRequest, 'endingNow'>,
  ): Promise<Snapshot | undefined> {
    let judgement: Judgement | undefined;
    const snapshot = await commit(this.#parts, dataset, {
      ...request,
      endingNow: () => (judgement = judge())?.ending,
    });
    judgement?.confirm();
    this.#parts.checkpointer.schedule();
    if (snapshot === undefined) return undefined;
    this.#onSnapshot(snapshot);
    this.#endBackup(snapshot.dataset, snapshot);
    return snapshot;
  }

  /** Puts into the index what a crash after this instant must not lose. */
  #save(): void {
    const { tree } = this.#parts;
    const table = backupTable(this.#parts);
    this.#noteEndedRuns();
    this.watch.poll();
    for (const run of this.#runs.unfinished()) {
      const folder = tree.datasetFolder(run.dataset);
      if (folder) this.watch.of(folder.ino);
    }
    const withheld: RawName[] = [];
    for (const [dataset, backup] of this.watch.backups) {
      const name = this.#nameOf(dataset);
      const runs = this.#runs.unfinished(name).map(({ id }) => id);
      const stored = name === NO_NAME ? undefined : backup.toStored(runs);
      table.set(dataset, stored);
      if (stored?.isWithheld) withheld.push(name);
      if (name === NO_NAME) this.watch.discard(dataset);
    }
    saveFailedRunsForFirstRelease(this.#parts, withheld);
  }
}
