import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { openRepository } from '../../dist/api/open.js';
import { initRepository } from '../../dist/repository/init.js';
import { ignore } from '../../dist/util/async.js';
import { encryptCheaply } from '../support/cheap-key.js';
import { KIB, seededBytes } from '../support/data.js';
import { QUIET_LOG } from '../support/surroundings.js';

/** An unmounted repository beside a volume's. */
export async function repositoryBeside({ work }, name, { password, ...init } = {}) {
  const path = join(work, name);
  await initRepository(path, { containerBytes: 256 * KIB, ...init }, QUIET_LOG);
  if (password) await encryptCheaply(path, password);
  return openRepository(path, { password, onWarning: ignore });
}

/** Each file has its seed as its last name. */
export async function writeSeeded(folder, paths, bytes = 100 * KIB) {
  for (const path of paths) {
    await mkdir(join(folder, path, '..'), { recursive: true });
    await writeFile(join(folder, path), seededBytes(path.split('/').at(-1), bytes));
  }
}

export async function editBytes(path, edit) {
  const bytes = await readFile(path);
  await writeFile(path, edit(bytes) ?? bytes);
}

/** What carries over. */
export async function listed(repository) {
  const fields = ['dataset', 'snapshot', 'time', 'label', 'pinned', 'outcome', 'cause', 'entries', 'logicalBytes'];
  return (await repository.snapshots()).map((snapshot) => fields.map((field) => snapshot[field]));
}

export const statusesOf = ({ snapshots }) => snapshots.map(({ status }) => status).join(' ');
