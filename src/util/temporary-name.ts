import type { RawName } from './raw-name.js';

/**
 * rsync writes a file under a name such as `.photo.jpg.Xq3bZ9`, and renames it when it is complete. This gives the part
 * in the middle, or undefined for any other name. rsync adds no second dot to a hidden file.
 */
export function nameBehindTemporary(name: string): RawName | undefined {
  return /^\.(.+)\.[A-Za-z0-9]{6}$/s.exec(name)?.[1] as RawName | undefined;
}
