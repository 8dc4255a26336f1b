import { existsSync } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { FolderSource } from '../send/folder-source.js';
import { sendFolder } from '../send/send-folder.js';
import { noteProblem } from '../send/tally.js';
import { dateFrom } from '../util/dates.js';
import { errorCode, UserError } from '../util/errors.js';
import { NO_NAME } from '../util/raw-name.js';
import type { ForeignSnapshot, ForeignSurroundings, OpenForeignHistory } from './foreign.js';
import { Tool } from './tool.js';

const ALL = { patterns: [], excludesCaches: false, staysOnFileSystem: false };
/** rsnapshot moves its folders from name to name, and gives each the time of its backup. */
const ROTATED = /^[A-Za-z][\w-]*\.\d+$/;
/** Back In Time has the files in `backup`, beside its own notes. */
const BACK_IN_TIME = /^\d{8}-\d{6}(-\d+)?$/;
const DATED =
  /^(.*?)(\d{4})-?(\d\d)-?(\d\d)(?:[T_ .-]{0,2}(\d\d)(?:[:h_.-]?(\d\d)(?:[:m_.-]?(\d\d))?|(?<=T\d\d))(Z?))?/;
const UNFINISHED = /in.?progress|incomplete|partial|\.tmp$/i;

function dateIn(name: string): { time: Date; series: string } | undefined {
  const [, series = '', year, month, day, hour = '00', minute = '00', second = '00', zone = ''] =
    DATED.exec(name) ?? [];
  const time = dateFrom(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}`);
  return time && { time, series };
}

async function foreignSnapshot(
  top: string,
  name: string,
  { own }: ForeignSurroundings,
): Promise<ForeignSnapshot | undefined> {
  const folder = join(top, name);
  const { ino, mtime } = await stat(folder, { bigint: true });
  const dated = dateIn(name) ?? (ROTATED.test(name) ? { time: mtime, series: '' } : undefined);
  if (dated === undefined) return undefined;
  const isBackInTime = BACK_IN_TIME.test(name) && existsSync(join(folder, 'backup'));
  return {
    ...dated,
    // Neither a rotation nor another mount point or time zone changes this.
    id: `folder:${ino}:${ROTATED.test(name) ? mtime.toISOString() : name}`,
    name,
    async send(receiver, watcher) {
      const source = await FolderSource.open(isBackInTime ? join(folder, 'backup') : folder, ALL, own);
      try {
        const tally = await sendFolder(source, source.walk(), receiver, { ...watcher, allowsEmpty: true });
        if ((await stat(folder, { bigint: true })).ino !== ino)
          throw new UserError('FAILED', `${folder} has been rotated meanwhile`, 'run this again');
        if (isBackInTime && existsSync(join(folder, 'failed'))) noteProblem(tally, NO_NAME, 'it is marked as failed');
        return tally;
      } finally {
        await source.close();
      }
    },
  };
}

/** A copy that has not kept the times leaves folders that were all made within moments. */
function assertRotatedHaveDates(snapshots: readonly ForeignSnapshot[]): void {
  const rotated = snapshots.filter(({ name }) => ROTATED.test(name) && !dateIn(name));
  const [twin] = rotated.filter((own) => rotated.some((other) => other !== own && +other.time === +own.time));
  if (twin === undefined) return;
  throw new UserError(
    'INVALID',
    `${twin.name} has the same mtime as another folder, so their dates are lost`,
    'give each its date with `touch -d`, or in its name',
  );
}

export const openFolders: OpenForeignHistory = async (path, surroundings) => {
  const entries = await readdir(path, { withFileTypes: true }).catch((error: unknown) => {
    throw new UserError('NOT_FOUND', `cannot list ${path} (${errorCode(error)})`, 'check the path');
  });
  const snapshots: ForeignSnapshot[] = [];
  for (const entry of entries.filter(({ name }) => name !== 'lost+found')) {
    const { name } = entry;
    const leaveOut = (why: string): void => surroundings.onWarning(`${join(path, name)} is left out, because ${why}`);
    const isTaken = entry.isDirectory() && !UNFINISHED.test(name);
    const snapshot = isTaken ? await foreignSnapshot(path, name, surroundings) : undefined;
    if (snapshot) snapshots.push(snapshot);
    else if (entry.isDirectory()) leaveOut(isTaken ? 'its name has no date' : 'its name says that it is unfinished');
    else if (dateIn(name)) leaveOut(entry.isSymbolicLink() ? 'it is a symlink' : 'it is no folder');
  }
  assertRotatedHaveDates(snapshots);
  return {
    snapshots,
    async bytesOf(wanted) {
      const args = ['-csB1', '--', ...wanted.map(({ name }) => join(path, name))];
      const lines = await new Tool('du', {}).text(args, surroundings.signal);
      return Number.parseInt(lines.trimEnd().split('\n').at(-1) ?? '', 10);
    },
  };
};
