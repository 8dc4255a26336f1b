import { opendir, realpath } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { readMountTable, type MountEntry } from '../os/mount-table.js';
import { isDryRun, isRemote, parseRsync } from '../outcome/rsync-command.js';
import { COMPLETE, MAX_PROBLEMS, type Ending } from '../snapshot/outcome.js';
import { ignore } from '../util/async.js';
import { UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { isInside } from '../util/paths.js';

const STATUS = { someFilesFailed: 23, someFilesVanished: 24 };
const MAX_LINE_LENGTH = 400;
const MAX_UNFINISHED_LINE = 16_384;

const ABOUT_A_FILE =
  /^(?:rsync: (?:\[\w+\] )?|(?=file has vanished|directory has vanished|symlink has no referent))(.*)/;
/** rsync exits 23 too when a source as a whole is missing or closed to it. */
const ABOUT_A_SOURCE = /^(change_dir|link_stat) |^opendir "(.*\/)?\." failed/;

/** The folders that hold the backups themselves. All are canonical. */
async function ownFolders({ source }: MountEntry): Promise<string[]> {
  const { readLocation } = await import('../repository/location.js');
  const mounts = (await readMountTable()).filter((mount) => mount.isVarve && mount.source === source);
  const location = await readLocation(source).catch(ignore);
  return [source, ...mounts.map(({ mountPoint }) => mountPoint), ...(location?.disks ?? [])];
}

/** It goes by the absolute path as rsync sees it, and only on the sending side, so that --delete clears old copies. */
function filterAgainst(path: string): string {
  return `--filter=-s/ ${/[*?[]/.test(path) ? path.replace(/[*?[\\]/g, '\\$&') : path}`;
}

/** Undefined for what is no folder, or cannot be read. */
async function isEmptyFolder(path: string): Promise<boolean | undefined> {
  const folder = await opendir(path).catch(ignore);
  try {
    return folder ? (await folder.read()) === null : undefined;
  } finally {
    await folder?.close();
  }
}

/** What a run knows about its command if that is rsync. */
export class RsyncRun {
  readonly command: readonly string[];
  readonly isDryRun: boolean;
  readonly #decoder = new StringDecoder();
  readonly #problems: string[] = [];
  #unfinishedLine = '';
  #hasLostSource = false;

  private constructor(command: readonly string[]) {
    this.command = command;
    this.isDryRun = isDryRun(parseRsync(command.slice(1)));
  }

  /** Has it leave out the volume and the repository, and warns of a source that has become empty. */
  static async prepare(
    [program = '', ...args]: readonly string[],
    mount: MountEntry,
    onWarning: OnWarning,
  ): Promise<RsyncRun> {
    const { sources, destination } = parseRsync(args);
    const own = await ownFolders(mount);
    const filters = new Set<string>();
    for (const source of sources.filter((operand) => !isRemote(operand))) {
      const canonical = await realpath(source).catch(ignore);
      if (canonical === undefined) continue;
      if (own.includes(canonical))
        throw new UserError('FAILED', `${source} holds the backups themselves`, 'choose another source');
      for (const folder of own.filter((path) => isInside(path, canonical))) {
        for (const top of [resolve(source), canonical])
          filters.add(filterAgainst(join(top, relative(canonical, folder))));
      }
      if (destination && (await isEmptyFolder(source)) && (await isEmptyFolder(destination)) === false)
        onWarning(`${source} is empty, and its backup is not; is its disk mounted?`);
    }
    return new RsyncRun([program, ...filters, ...args]);
  }

  /** Takes what rsync writes to stderr. */
  hear(bytes: Buffer): void {
    const lines = (this.#unfinishedLine + this.#decoder.write(bytes)).split('\n');
    this.#unfinishedLine = lines.pop()?.slice(0, MAX_UNFINISHED_LINE) ?? '';
    for (const problem of lines.flatMap((line) => ABOUT_A_FILE.exec(line)?.[1] ?? [])) {
      this.#hasLostSource ||= ABOUT_A_SOURCE.test(problem);
      if (this.#problems.length < MAX_PROBLEMS) this.#problems.push(problem.slice(0, MAX_LINE_LENGTH));
    }
  }

  /** For a status other than 0. Undefined unless rsync has gone through all its sources. */
  endingOf(status: number, ignoresVanished: boolean): Ending | undefined {
    if (this.#hasLostSource) return undefined;
    if (status === STATUS.someFilesVanished && ignoresVanished) return COMPLETE;
    const hasRunToEnd = Object.values(STATUS).includes(status) && this.#problems.length > 0;
    return hasRunToEnd ? { outcome: 'errors', cause: `rsync exited ${status}`, problems: this.#problems } : undefined;
  }
}
