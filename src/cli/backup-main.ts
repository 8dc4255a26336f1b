import { ESCAPED_BYTE } from '../util/raw-name.js';
import { runMain } from './entry.js';
import { EXIT, printProblems } from './output.js';

/** `host:` is the home folder there. With a slash after it, it would be the whole host. */
function contentsOf(source: string): string {
  return source.endsWith('/') || /^([^/:[]*@)?([^/:[]+|\[[^\]]*\]):$/.test(source) ? source : `${source}/`;
}

/** `varve-backup`, which mount-scripts/backup.sh starts. */
await runMain(async () => {
  const args = (await import('./program.js')).exactArguments();
  const [source, target, ...flags] = args;
  if (!source || !target || args.some((arg) => ESCAPED_BYTE.test(arg))) {
    printProblems(['usage, all in UTF-8: varve-backup [HOST:]FOLDER MNT/DATASET [RSYNC FLAG...]']);
    return void (process.exitCode = EXIT.usage);
  }
  const { runAndReport } = await import('./run.js');
  const destination = `${/^[^/]*:/.test(target) ? './' : ''}${target.replace(/\/$/, '')}/`;
  const rsync = ['rsync', '-aHAXS', '--numeric-ids', '--delete', ...flags, '--', contentsOf(source), destination];
  // On a machine in use, it is usual for a file to vanish while rsync runs.
  const { status, ofSnapshot } = await runAndReport(target, rsync, { ignoresVanished: true });
  process.exitCode = ofSnapshot ?? status;
});
