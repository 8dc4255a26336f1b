import { cutOffCp, quickVolume } from '../support/accidents.js';

/** For a kernel that tells how each writer has exited. `launcher` makes the daemon meet that kernel. */
export async function checkExitStatuses(t, launcher) {
  const volume = await quickVolume(t, { launcher });
  const inThread = 'import os, threading; t = threading.Thread(target=os.mkdir, args=["mnt/h"]); t.start(); t.join()';
  for (const [script, outcome, cause] of [
    ['cp -r old mnt/a', 'complete', null],
    ['cp -r old missing mnt/a', 'errors', 'cp exited 1'],
    ['rsync -a old missing mnt/b', 'errors', 'rsync exited 23'],
    [`mkdir mnt/c; ${cutOffCp('c')}`, 'interrupted', 'cp died of SIGINT'],
    [`mkdir mnt/d; ${cutOffCp('d', 'KILL')}`, 'interrupted', 'cp died of SIGKILL'],
    ['mkdir mnt/t; tar czf mnt/t/all.tgz old missing', 'errors', 'tar exited 2'],
    ['mkdir mnt/e; echo >mnt/e/f; exit 12', 'interrupted', 'bash exited 12'],
    ['mkdir mnt/f; echo >mnt/f/f; exit 143', 'interrupted', 'bash exited 143'],
    ['mkdir mnt/g; sh -c "echo >mnt/g/a; exit 1"; cp old/f10 mnt/g', 'errors', 'sh exited 1'],
    [`python3 -c '${inThread}; exit(3)'`, 'errors', 'python3 exited 3'],
  ]) {
    t.like(await volume.snapshotAfter(script), { outcome, cause }, script);
  }
}
