import { constants } from 'node:os';
import { COMPLETE, type Ending } from '../snapshot/outcome.js';

import { nameBehindTemporary } from '../util/temporary-name.js';

/** These do one job and exit, so one that lives is not done, however quiet it is. */
const COPIERS = ['cp', 'rsync', 'tar', 'gtar', 'bsdtar', 'mv', 'cpio', 'pax', 'scp', 'dd', 'unzip'];
const SHELLS = ['sh', 'bash', 'dash', 'ash', 'zsh', 'ksh', 'fish'];

/** rsync's statuses after a signal or a broken connection. A script passes them on, and 255 is also ssh's. */
const BROKEN_OFF = [10, 12, 19, 20, 30, 35, 255];
/** The only ones with which rsync has gone through all its files. */
const RSYNC_RAN_TO_END = [23, 24, 25];
/** A shell exits with this plus the signal that ended its command. */
const SIGNAL_BASE = 128;
const LAST_SIGNAL = 31;

export function isCopier(program: string): boolean {
  return COPIERS.includes(program);
}

export function isShell(program: string): boolean {
  return SHELLS.includes(program);
}

/** `status` is as waitpid(2) gives it, or undefined if the kernel did not tell. */
export function endingOf(program: string, status: number | undefined): Ending {
  if (status === undefined) return { outcome: 'unknown', cause: `the kernel did not tell how ${program} ended` };
  const [signal, code] = [status & 0x7f, status >> 8];
  if (signal > 0) {
    const name = Object.entries(constants.signals).find(([, number]) => number === signal)?.[0];
    return { outcome: 'interrupted', cause: `${program} died of ${name ?? `signal ${signal}`}` };
  }
  if (code === 0) return COMPLETE;
  const isBrokenOff =
    program === 'rsync'
      ? !RSYNC_RAN_TO_END.includes(code)
      : BROKEN_OFF.includes(code) || (code > SIGNAL_BASE && code <= SIGNAL_BASE + LAST_SIGNAL);
  return { outcome: isBrokenOff ? 'interrupted' : 'errors', cause: `${program} exited ${code}` };
}

/** The name that a file will get, if it lies under the temporary one of rsync or rclone. */
export function finalNameOf(name: string): string | undefined {
  return nameBehindTemporary(name) ?? /^(.+)\.\w{8}\.partial$/s.exec(name)?.[1];
}
