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

/** With these, rsync may pass over a folder without making it a copy of the source. */
const LOOKS_ONLY = ['n', 'dry-run', 'list-only', 'only-write-batch', 'sender', 'daemon', 'existing', 'ignore-existing'];
const READS_OTHER_FOLDERS = ['compare-dest', 'copy-dest', 'link-dest'];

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

export function isRemote(operand: string): boolean {
  return /^[^/]*:/.test(operand);
}

/** Whether a process with this command line brings the folder that it visits up to date. In doubt it does not. */
export function isReceiving({ options, sources, destination }: RsyncCommand, isChildOfRsync: boolean): boolean {
  if ([...LOOKS_ONLY, ...READS_OTHER_FOLDERS].some((option) => options.has(option))) return false;
  if (destination === undefined || isRemote(destination)) return false;
  // In a local copy the first process sends, and its child receives.
  return options.has('server') || sources.some(isRemote) || isChildOfRsync;
}
