import type { VerifyReport } from '../check/verify.js';

import type { ForgetRequest } from '../gc/forget.js';
import type { RetentionReport, RuleChange } from '../gc/retention/retention.js';
import type { ForgetReport } from '../gc/retention/verdicts.js';
import type { PopularReport } from '../popular/popular-set.js';
import type { PurgeReport } from '../purge/purge.js';
import type { Deleted } from '../query/deleted.js';
import type { Change } from '../query/diff.js';
import type { Listed } from '../query/listing.js';
import type { RoomReport } from '../query/room.js';
import type { FindOptions, Found, Version } from '../query/search.js';
import type { CommitReport, SnapshotReport } from '../query/snapshots.js';
import type { StatsReport } from '../query/stats.js';
import type { Tuning } from '../repository/store-commands.js';
import type { RestoreReport } from '../restore/restorer.js';
import type { Previewed } from '../send/preview.js';
import type { BackupOptions, BackupReport, BackupSource, SelectionOptions } from './backup.js';
import type { VerifyChoices } from './care.js';
import type { CopyOptions } from './copy.js';
import type { CopyReport } from './send-copy.js';
import type { ImportOptions, ImportReport, ImportTool } from './import.js';
import type { CallOptions, Password, ProgressOptions } from './options.js';
import type { PurgeOptions } from './purge.js';
import type { StatusOptions, StatusReport } from './status.js';

/** Something in a snapshot, with the path to copy it from: in the mount, or else as `restore` takes it. */
export type Located<Item extends Found> = Item & { readonly source: string };

/**
 * A repository, mounted or not. It holds nothing open between calls, so there is nothing to close. A call fails with a
 * `VarveError`, or after an abort with the signal's reason. Results have the fields that `--json` prints.
 */
export interface Repository {
  /** Its folder, as a canonical path. */
  readonly path: string;

  /** By dataset, then oldest first. */
  snapshots(options?: CallOptions): Promise<SnapshotReport[]>;
  stats(options?: CallOptions): Promise<StatsReport>;
  /** Whether the backups are good. What is not is in the report, and fails nothing. */
  status(options?: StatusOptions): Promise<StatusReport>;
  /** What each snapshot alone holds, and which paths have added the most. */
  du(options?: CallOptions & { dataset?: string | undefined }): Promise<RoomReport>;
  /** The lines of its log, oldest first. */
  log(options?: CallOptions): Promise<string[]>;

  /** Makes a snapshot of a dataset's live folder as it is now. Look at its `outcome`. */
  commit(dataset: string, options?: CallOptions & { label?: string | undefined }): Promise<CommitReport>;

  /** Makes a dataset's live folder equal to a folder, a file or a tar stream, and makes a snapshot. Look at its `outcome`. */
  backup(folder: BackupSource, options?: BackupOptions): Promise<BackupReport>;
  /** What `backup` would take, and what it would leave out. */
  previewBackup(folder: BackupSource, options?: SelectionOptions): AsyncIterable<Previewed>;
  /** Brings over the snapshots that a dataset does not have yet. One that fails is in the report, and fails nothing. */
  import(tool: ImportTool, path: string, dataset: string, options?: ImportOptions): Promise<ImportReport>;

  /** A snapshot is named as `DATASET/NAME`, where NAME may be `latest`, a label, or the start of a name. */
  diff(from: string, to: string, options?: CallOptions & { metadata?: boolean | undefined }): AsyncIterable<Change>;
  /** Each distinct content that the file `DATASET/PATH` has had. */
  history(path: string, options?: CallOptions): Promise<Located<Version>[]>;
  /** A glob with a slash is for the path from the top of the dataset, and any other for the name alone. */
  find(glob: string, options?: FindOptions): AsyncIterable<Located<Found>>;
  /** The entries of `DATASET/NAME`, or of a folder below it. */
  ls(source: string, options?: CallOptions & { recursive?: boolean | undefined }): AsyncIterable<Listed>;
  /** What older snapshots have below `DATASET/NAME` or a folder in it, and that one lacks. The last to go come first. */
  deleted(source: string, options?: CallOptions): AsyncIterable<Deleted>;
  /** The bytes of a file, or a folder as a pax tar. */
  dump(source: string, options?: CallOptions): AsyncIterable<Uint8Array>;
  /** Copies out `DATASET/NAME`, or a path below it. What cannot be restored is in the report, and fails nothing. */
  restore(
    source: string,
    destination: string,
    options?: ProgressOptions & { overwrite?: boolean | undefined },
  ): Promise<RestoreReport>;

  /** Sends another repository the snapshots that it has not had. One that is damaged is in the report, and fails nothing. */
  copyTo(path: string, options?: CopyOptions): Promise<CopyReport>;
  /** Stops the automatic copies to a repository, and takes it out of `stats`. Its snapshots stay. */
  forgetCopy(path: string, options?: CallOptions): Promise<void>;

  /** Removes snapshots, by `names` or by a `rule`, and frees their room. */
  forget(request: ForgetRequest & CallOptions): Promise<ForgetReport>;
  /** The stored rules. */
  retention(options?: CallOptions): Promise<RetentionReport>;
  /** Stores the rule of a dataset, or without one the rule for all others. Null removes it. */
  setRetention(change: RuleChange & CallOptions): Promise<RetentionReport>;
  /** What the stored rules would forget now, perhaps after a change that is not stored. */
  previewRetention(change?: Partial<RuleChange> & CallOptions): Promise<ForgetReport>;
  pin(names: readonly string[], options?: CallOptions): Promise<SnapshotReport[]>;
  unpin(names: readonly string[], options?: CallOptions): Promise<SnapshotReport[]>;
  /** Removes `DATASET/PATH` from every snapshot and the live folder, and erases its bytes. Look at `unfinished`. */
  purge(path: string, options?: PurgeOptions): Promise<PurgeReport>;
  /** Finds exactly what nothing refers to, and frees it. */
  gc(options?: CallOptions): Promise<{ freedBytes: number }>;
  /** Recomputes the chunks that all datasets may share, where each otherwise keeps to its own. */
  popular(options?: CallOptions): Promise<PopularReport>;
  /** Changes what is given, from the next commit on. Returns what is then in force. */
  tune(change?: CallOptions & { rewrite?: Tuning['rewrite'] | undefined }): Promise<Tuning>;

  /** Reads all stored data. Damage is in the report, and fails nothing. Later backups store the damaged data anew. */
  verify(options?: VerifyChoices): Promise<VerifyReport>;
  changePassword(password: Password, options?: CallOptions): Promise<void>;
}
