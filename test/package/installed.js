import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { PROJECT, run } from '../support/run.js';
import { scratchFolder } from '../support/volume.js';

export const INSTALL_TIMEOUT_MS = 20 * 60_000;
export const npm = (cwd, ...args) =>
  run('npm', [...args, '--no-audit', '--no-fund', '--prefer-offline'], {
    cwd,
    timeout: INSTALL_TIMEOUT_MS,
  });

const SMOKE = `
  varve doctor
  for driver in kernel fuse-native; do
    rm -rf repo a b; VARVE_PASSWORD=secret; export VARVE_PASSWORD
    varve init repo --encrypt --disk a --disk b 2>/dev/null; varve mount repo mnt --driver $driver
    varve run mnt/d -- cp -r "$PROJECT/src" mnt/d; diff -r "$PROJECT/src" mnt/snapshots/d/latest
    varve verify mnt; varve umount mnt
  done`;

/** Uses the installed command, under the node in `nodeFolder`. */
export async function smoke(t, work, nodeFolder = dirname(process.execPath)) {
  const env = { PROJECT, PATH: `${work}/node_modules/.bin:${nodeFolder}:${process.env.PATH}` };
  t.regex(await run('bash', ['-euc', SMOKE], { cwd: work, env }), /No damage[^]*No damage/);
}

const PROGRAM = `import { openRepository, type SnapshotReport } from 'varvefs';
  const repository = await openRepository('repo', { password: 'secret' });
  const snapshots: SnapshotReport[] = await repository.snapshots();
  // @ts-expect-error: a dataset is named by a string
  if (snapshots.length === 0) await repository.commit(1);
  console.log(snapshots.map(({ dataset }) => dataset).join());`;

/** Compiles a strict program against the installed types, and runs it on the repository that `smoke` has left. */
export async function useLibrary(t, work) {
  await writeFile(join(work, 'program.mts'), PROGRAM);
  const types = ['--typeRoots', join(PROJECT, 'node_modules/@types'), '--types', 'node'];
  await run(join(PROJECT, 'node_modules/.bin/tsc'), ['--strict', '--module', 'nodenext', ...types, 'program.mts'], {
    cwd: work,
  });
  t.is(await run(process.execPath, ['program.mjs'], { cwd: work }), 'd');
}

export async function emptyProject(t) {
  t.timeout(INSTALL_TIMEOUT_MS);
  const work = await scratchFolder(t);
  await writeFile(join(work, 'package.json'), '{}');
  return work;
}
