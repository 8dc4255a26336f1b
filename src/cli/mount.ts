import { Command, InvalidArgumentError, Option } from 'commander';
import { DRIVER_NAMES, MAX_NAME_BYTES } from '../api/choices.js';
import { mountVolume, type VolumeOptions } from '../api/mount.js';
import { KIB, MIB } from '../util/bytes.js';
import { printProblems } from './output.js';
import { askPassword } from './password.js';
import { parseDurationMs, sizeBetween } from './values.js';

const DEFAULT_SETTLE_MS = 5000;
const DEFAULT_QUIET_MS = 10 * 60_000;
const DEFAULT_SCRUB_INTERVAL_MS = 30 * 86_400_000;

interface MountFlags {
  readonly driver: VolumeOptions['driver'];
  readonly create?: boolean;
  readonly foreground?: boolean;
  readonly autoCommit: boolean;
  readonly settle?: number;
  readonly quietTime?: number;
  readonly noexec?: boolean;
  readonly scrubInterval?: number;
  readonly scrubShare?: number;
  readonly cacheSize?: number;
  readonly ioLimit?: number;
  readonly nice?: boolean;
  readonly leaseTime?: number;
  readonly readOnly?: boolean;
  readonly allowOther?: boolean;
  readonly allowRmdir?: boolean;
  readonly snapshotDir: string;
}

function parseFolderName(name: string): string {
  if (/^\.{0,2}$|\//.test(name) || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new InvalidArgumentError('Give a plain folder name, such as .snapshots.');
  }
  return name;
}

function parseLeaseTime(text: string): number {
  const durationMs = parseDurationMs(text);
  if (durationMs < 1000 || durationMs > 30 * 86_400_000) throw new InvalidArgumentError('Give from 1s to 30d.');
  return durationMs;
}

/** In a retention rule, `m` is a month. */
function parseScrubInterval(text: string): number {
  const durationMs = parseDurationMs(text);
  if (durationMs > 0 && /\d\s*m$/i.test(text.trim()))
    printProblems([`--scrub-interval ${text} counts in minutes; for a month, write 30d`]);
  return durationMs;
}

function parsePercent(text: string): number {
  const percent = /^\d+(\.\d+)?%$/.test(text) ? Number.parseFloat(text) : NaN;
  if (!(percent <= 100)) throw new InvalidArgumentError('Give from 0% to 100%.');
  return percent / 100;
}

export function mountOptionsOf(repository: string, mountPoint: string, flags: MountFlags): VolumeOptions {
  return {
    repository,
    mountPoint,
    driver: flags.driver,
    create: flags.create ?? false,
    readOnly: flags.readOnly ?? false,
    allowOther: flags.allowOther ?? false,
    noExec: flags.noexec ?? false,
    allowRmdir: flags.allowRmdir ?? false,
    autoCommit: flags.autoCommit,
    settleMs: flags.settle ?? DEFAULT_SETTLE_MS,
    quietMs: flags.quietTime ?? DEFAULT_QUIET_MS,
    scrubIntervalMs: flags.scrubInterval ?? DEFAULT_SCRUB_INTERVAL_MS,
    scrubShare: flags.scrubShare,
    cacheBytes: flags.cacheSize,
    backgroundBytesPerSecond: flags.ioLimit,
    isNice: flags.nice ?? false,
    leaseMs: flags.leaseTime,
    snapshotDirectory: flags.snapshotDir,
  };
}

export const mountCommand = new Command('mount')
  .description('mount a repository, and return when the volume is usable')
  .argument('<repo>', 'the repository')
  .argument('<mnt>', 'a new or empty folder')
  .option('--create', 'make the repository if there is none')
  .option('--foreground', 'serve the volume from this process')
  .option('--no-auto-commit', 'make snapshots only with `varve commit`')
  .option(
    '--settle <time>',
    'the wait between the exit of the last writer and the snapshot (default: 5s)',
    parseDurationMs,
  )
  .option('--quiet-time <time>', 'the wait after the last change, if a writer lives on (default: 10m)', parseDurationMs)
  .option(
    '--scrub-interval <time>',
    'how often the store is checked in the background; 0 for never (default: 30d)',
    parseScrubInterval,
  )
  .option('--scrub-share <percent>', 'how much of the data that reads (default: 100%, or 2% of a bucket)', parsePercent)
  .option('--cache-size <size>', 'memory for reading (default: 192MiB)', sizeBetween(MIB))
  .option(
    '--io-limit <size>',
    'the bytes per second for writing containers, compacting and scrubbing',
    sizeBetween(64 * KIB),
  )
  .option(
    '--lease-time <time>',
    'how long other hosts keep off its datasets if this one falls silent (default: 5m)',
    parseLeaseTime,
  )
  .option('--nice', 'let other programs go first for the CPU, which slows a backup on a busy machine')
  .option('--read-only', 'refuse all changes')
  .option('--allow-other', 'let other users in, as far as modes and ACLs allow')
  .option('--noexec', 'refuse to run programs from the volume')
  .option('--allow-rmdir', 'let rmdir of a dated folder forget that snapshot')
  .option('--snapshot-dir <name>', 'the name of the folder with the snapshots', parseFolderName, 'snapshots')
  .addOption(new Option('--driver <name>', 'what serves the mount').choices(DRIVER_NAMES).default('kernel'))
  .action(async (repository: string, mountPoint: string, flags: MountFlags) => {
    const foreground = flags.foreground ?? false;
    await mountVolume(mountOptionsOf(repository, mountPoint, flags), { foreground, password: askPassword });
  });
