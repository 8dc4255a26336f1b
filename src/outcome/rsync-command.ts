import { posix } from 'node:path';

/** The options whose value may be the next word. */
const SHORT_WITH_VALUE = 'eBfMT@';
const LONG_WITH_VALUE = `
  address backup-dir block-size bwlimit cc checksum-choice checksum-seed chmod chown compare-dest compress-choice
  compress-level compress-threads contimeout copy-as copy-dest debug early-input exclude exclude-from files-from filter
  groupmap iconv include include-from info link-dest log-file log-file-format max-alloc max-delete max-size min-size
  modify-window only-write-batch out-format outbuf partial-dir password-file port protocol read-batch remote-option rsh
  rsync-path skip-compress sockopts stderr stop-after stop-at suffix temp-dir timeout usermap write-batch zc zl`
  .trim()
  .split(/\s+/);

const COPIES_NOTHING = ['n', 'dry-run', 'list-only', 'only-write-batch'];
/** With these, rsync passes over files that are not up to date. */
const SKIPS_BLINDLY = [...COPIES_NOTHING, 'existing', 'ignore-non-existing', 'ignore-existing'];
/** With these, a folder that it visits need not be its destination. */
const LOOKS_ELSEWHERE = ['sender', 'daemon', 'compare-dest', 'copy-dest', 'link-dest'];
const RECURSES = ['a', 'archive', 'r', 'recursive'];
const MAX_JOB_SOURCES = 16;

/** What an rsync copies where, as its command line has it. */
export interface RsyncJob {
  /** Empty if they are not known, as at the far end of ssh. */
  readonly sources: readonly string[];
  readonly destination: string;
  readonly skipsBlindly: boolean;
}

/** Of an rsync whose command line is not known. What it passes over may not be up to date. */
export const UNKNOWN_JOB: RsyncJob = { sources: [], destination: '', skipsBlindly: true };

export interface RsyncCommand {
  /** Letters and long names, without dashes or values. */
  readonly options: ReadonlySet<string>;
  readonly sources: readonly string[];
  readonly destination: string | undefined;
}

/** `args` are the words after `rsync`. */
export function parseRsync(args: readonly string[]): RsyncCommand {
  const options = new Set<string>();
  const operands: string[] = [];
  const words = args.values();
  for (const word of words) {
    if (word === '--') {
      operands.push(...words);
    } else if (word.startsWith('--')) {
      const [name = ''] = word.slice(2).split('=');
      options.add(name);
      if (!word.includes('=') && LONG_WITH_VALUE.includes(name)) words.next();
    } else if (word.startsWith('-')) {
      const letters = [...word.slice(1)];
      const valued = letters.findIndex((letter) => SHORT_WITH_VALUE.includes(letter));
      for (const letter of valued < 0 ? letters : letters.slice(0, valued + 1)) options.add(letter);
      if (valued === letters.length - 1) words.next();
    } else {
      operands.push(word);
    }
  }
  return { options, destination: operands.length > 1 ? operands.pop() : undefined, sources: operands };
}

function hasAny(options: ReadonlySet<string>, wanted: readonly string[]): boolean {
  return wanted.some((option) => options.has(option));
}

export function isDryRun({ options }: RsyncCommand): boolean {
  return hasAny(options, COPIES_NOTHING);
}

export function jobOf({ options, sources, destination = '' }: RsyncCommand): RsyncJob {
  const tidy = (path: string): string => posix.normalize(path).replace(/(?<=.)\/$/, '');
  const areKnown = !hasAny(options, ['server', 'daemon', 'files-from']) && sources.length <= MAX_JOB_SOURCES;
  return {
    sources: areKnown ? sources.map(tidy) : [],
    destination: tidy(destination),
    skipsBlindly: hasAny(options, SKIPS_BLINDLY),
  };
}

export function isSameJob(first: RsyncJob, second: RsyncJob): boolean {
  const textOf = ({ sources, destination }: RsyncJob): string => [...sources, destination].join('\0');
  // `.` is another folder wherever it is typed.
  return first.sources.length > 0 && !first.sources.includes('.') && textOf(first) === textOf(second);
}

/** Whether a job copies only a part of what another does. */
export function isNarrowerJob(part: RsyncJob, whole: RsyncJob): boolean {
  const isBelow = (path: string): boolean => whole.sources.some((source) => path.startsWith(`${source}/`));
  return part.sources.length > 0 && part.sources.every(isBelow);
}

export function isRemote(operand: string): boolean {
  return /^[^/]*:/.test(operand);
}

/** Whether a process with this command line brings the folder that it visits up to date. In doubt it does not. */
export function isReceiving({ options, sources, destination }: RsyncCommand, isChildOfRsync: boolean): boolean {
  if (hasAny(options, [...SKIPS_BLINDLY, ...LOOKS_ELSEWHERE]) || !hasAny(options, RECURSES)) return false;
  if (destination === undefined || isRemote(destination)) return false;
  // In a local copy the first process sends, and its child receives.
  return options.has('server') || sources.some(isRemote) || isChildOfRsync;
}
