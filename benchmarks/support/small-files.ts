import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { KIB } from '#varve/util/bytes.js';
import { Chance } from './workloads.js';

export const FILES_PER_FOLDER = 100;

/** Of 2 KiB each, and all different. */
export function writeFiles(folder: string, count: number): void {
  const chance = new Chance('files');
  for (let number = 0; number < count; number++) {
    const group = Math.floor(number / FILES_PER_FOLDER);
    const parent = join(folder, String(Math.floor(group / 100)), String(group));
    if (number % FILES_PER_FOLDER === 0) mkdirSync(parent, { recursive: true });
    writeFileSync(join(parent, `file-${number}`), chance.bytes(KIB).toString('hex'));
  }
}
