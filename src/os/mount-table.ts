import { readFile } from 'node:fs/promises';
import { isInside } from '../util/paths.js';

export interface MountEntry {
  readonly mountPoint: string;
  /** The folder of the file system that shows there: `/`, except for a bind mount. */
  readonly root: string;
  /** `major:minor`. */
  readonly device: string;
  readonly isVarve: boolean;
  /** For varve, the repository. */
  readonly source: string;
  /** For FUSE, the uid that mounted it. */
  readonly owner: number;
}

export function unescapeField(field = ''): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

function parseMountLine(line: string): MountEntry {
  const fields = line.split(' ');
  const [type, source, options = ''] = fields.slice(fields.indexOf('-', 6) + 1);
  return {
    mountPoint: unescapeField(fields[4]),
    root: unescapeField(fields[3]),
    device: fields[2] ?? '',
    isVarve: type === 'fuse.varve',
    source: unescapeField(source),
    owner: Number(/\buser_id=(\d+)/.exec(options)?.[1]),
  };
}

/** Newest first, so that a mount comes before any that it hides. */
export async function readMountTable(): Promise<MountEntry[]> {
  const lines = (await readFile('/proc/self/mountinfo', 'utf8')).split('\n');
  return lines.filter(Boolean).map(parseMountLine).reverse();
}

/** The innermost varve mount that a canonical path lies in. */
export function varveMountAround(mounts: readonly MountEntry[], path: string): MountEntry | undefined {
  const around = mounts.filter((mount) => mount.isVarve && isInside(path, mount.mountPoint));
  return around.sort((first, second) => second.mountPoint.length - first.mountPoint.length)[0];
}
