import { runMain } from '../../dist/cli/entry.js';
import { mountCommand, mountOptionsOf } from '../../dist/cli/mount.js';
import { askPassword } from '../../dist/cli/password.js';
import { serve } from '../../dist/daemon/serve.js';
import { IngestThreads } from '../../dist/dedup/worker-pool.js';
import { newIndexWriter } from '../../dist/index/rocks-database.js';
import { tuneMemory } from '../../dist/native/memory.js';
import { STOP_SIGNALS } from '../../dist/os/processes.js';
import { RepositoryLog } from '../../dist/repository/repository-log.js';
import { ignore } from '../../dist/util/async.js';
import { printWarning } from '../../dist/util/log.js';
import { SkippingClock } from './skipping-clock.js';

// A daemon that can serve one volume after another, with its code and its threads warm. It ends with the volume, as
// `varve mount --foreground` does, unless it has been told to stay.

// No thread before it is needed.
const threads = Object.assign(new IngestThreads(), { warmUp: ignore });
const indexWriter = newIndexWriter();
let clock;
let stays = false;

mountCommand.action((repository, mountPoint, flags) => {
  const log = new RepositoryLog(printWarning, clock);
  const options = mountOptionsOf(repository, mountPoint, flags);
  return serve(options, { log, clock, threads, indexWriter, password: askPassword }, () => process.send('ready'));
});

const ORDERS = {
  async mount({ args, env, skippedMs }) {
    [process.env, clock, stays] = [env, new SkippingClock(skippedMs), false];
    await runMain(() => mountCommand.parseAsync(args, { from: 'user' }));
    for (const event of [...STOP_SIGNALS, 'uncaughtExceptionMonitor']) process.removeAllListeners(event);
    for (const stream of [process.stdout, process.stderr]) stream.removeAllListeners('error');
    if (stays && !process.exitCode) return process.send('idle');
    await Promise.all([threads.close(), indexWriter.close()]);
    process.off('disconnect', die).disconnect();
  },
  stay(wanted) {
    stays = wanted;
    process.send('done');
  },
  skip(durationMs) {
    clock.skip(durationMs);
    process.send('done');
  },
};

const die = () => process.kill(process.pid, 'SIGKILL');

tuneMemory();
process.on('message', ([order, argument]) => ORDERS[order](argument)).on('disconnect', die);
