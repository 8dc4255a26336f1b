import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB } from '#varve/util/bytes.js';

/** About 1 GB in files that, like photos, do not compress. */
export async function writePhotos(folder: string): Promise<void> {
  for (let number = 0; number < 300; number++) await writeFile(join(folder, `${number}.jpg`), randomBytes(3500 * KIB));
}
