// What the command line must know to check its flags, and to print reports.
export type { RepositoryConfig } from '../config/config.js';
export { REWRITE_NAMES } from '../config/rewrite-names.js';
export { DRIVER_NAMES } from '../fuse/driver.js';
export { describeRule, isSpan, keepsAnything, MIN_KEPT_SIZE, PERIODS } from '../gc/retention/rule.js';
export { OUTCOMES } from '../snapshot/outcome.js';
export { MAX_DATA_DISKS, MAX_PARITY_DISKS } from '../store/array/reed-solomon.js';
export { MAX_NAME_BYTES } from '../util/raw-name.js';
