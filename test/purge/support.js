import { readFileSync } from 'node:fs';
import { filesUnder } from '../support/volume.js';

const WINDOW_BYTES = 24;

/** The offsets at which some of `secret` lies in a file under the folders. It finds any run of twice the window. */
export async function tracesOf(secret, ...folders) {
  const stored = Buffer.concat((await Promise.all(folders.map(filesUnder))).flat().map((path) => readFileSync(path)));
  const windows = new Map();
  for (let offset = 0; offset + WINDOW_BYTES <= secret.length; offset += WINDOW_BYTES)
    windows.set(secret.readUInt32LE(offset), offset);
  const found = new Set();
  for (let at = 0; at + WINDOW_BYTES <= stored.length; at++) {
    const offset = windows.get(stored.readUInt32LE(at));
    if (offset !== undefined && stored.compare(secret, offset, offset + WINDOW_BYTES, at, at + WINDOW_BYTES) === 0)
      found.add(offset);
  }
  return [...found].sort((first, second) => first - second);
}
