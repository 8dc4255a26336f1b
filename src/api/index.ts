// All of this is a promise to other programs. docs/library.md describes it.
export type { VerifyReport } from '../check/verify.js';
export type { RetentionRule } from '../gc/retention/rule.js';
export type { RetentionReport } from '../gc/retention/retention.js';
export type { ForgetReport } from '../gc/retention/verdicts.js';
export type { Change } from '../query/diff.js';
export type { Listed } from '../query/listing.js';
export type { Found, Version } from '../query/search.js';
export type { CommitReport, SnapshotReport } from '../query/snapshots.js';
export type { DatasetStats, StatsReport } from '../query/stats.js';
export type { RestoreReport } from '../restore/restorer.js';
export type { Previewed } from '../send/preview.js';
export { VarveError, type ErrorCode } from '../util/errors.js';
export type { BackupOptions, BackupReport, BackupSource, SelectionOptions } from './backup.js';
export type { ImportedSnapshot, ImportOptions, ImportReport, ImportTool } from './import.js';
export { openRepository } from './open.js';
export type { OpenOptions } from './options.js';
export type { Located, Repository } from './repository.js';
