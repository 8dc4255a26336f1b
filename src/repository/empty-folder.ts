import { mkdir, readdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { syncFolder } from '../native/file-jobs.js';
import { README_NAME } from '../store/object-store.js';
import { errorCode, UserError } from '../util/errors.js';

/** Makes the folder if it is not there. */
export async function assertEmptyFolder(path: string, purpose: string): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    await mkdir(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' && errorCode(error) !== 'ENOTDIR') throw error;
    throw new UserError('INVALID', `${path} is not a folder`, `choose a new or empty folder for ${purpose}`);
  }
  if ((await readdir(path)).some((name) => name !== 'lost+found' && name !== README_NAME)) {
    throw new UserError('EXISTS', `${path} is not empty`, `choose a new or empty folder for ${purpose}`);
  }
  await syncFolder(dirname(path));
}
