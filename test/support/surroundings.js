import { RepositoryLog } from '../../dist/repository/repository-log.js';
import { ignore } from '../../dist/util/async.js';
import { SYSTEM_CLOCK } from '../../dist/util/clock.js';
import { printWarning, problemsTo } from '../../dist/util/log.js';

export const QUIET_LOG = problemsTo(ignore);

/** For opening a repository in this process. Set DEBUG to see what it says. */
export function surroundings(others) {
  const log = new RepositoryLog(process.env.DEBUG ? printWarning : ignore, SYSTEM_CLOCK);
  return { log, clock: SYSTEM_CLOCK, ...others };
}
