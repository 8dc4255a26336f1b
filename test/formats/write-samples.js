import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FORMAT_VERSION } from '../../dist/config/config.js';
import { PROJECT, run } from '../support/run.js';
import { DISKS, PASSWORD, SAMPLES, textOf } from './samples.js';

// Writes the sample repositories of the present format: node test/formats/write-samples.js
// Never run it for a format that has been released. Its samples stand for the repositories that people have.

const folder = fileURLToPath(new URL(`format-${FORMAT_VERSION}`, import.meta.url));
await mkdir(folder, { recursive: true });
process.env.VARVE_PASSWORD = PASSWORD;

const SCRIPT = `
  varve init repo "$@"; varve mount repo mnt --no-auto-commit
  trap 'varve umount mnt' EXIT
  mkdir -p mnt/old/sub; cp text1 mnt/old/text; ln mnt/old/text mnt/old/sub/link; ln -s text mnt/old/symlink
  truncate -s 1M mnt/old/hole; setfattr -n user.note -v kept mnt/old/hole; touch -d @1500000000.5 mnt/old/hole
  varve commit mnt/old --label first; varve pin mnt old/first; mv mnt/old mnt/d
  cp text2 mnt/d/text; varve commit mnt/d; varve retention mnt --keep-last 5
  echo uncommitted >mnt/d/live`;

for (const [name, flags] of Object.entries(SAMPLES)) {
  const cwd = await mkdtemp(join(tmpdir(), 'varve-sample-'));
  for (const edition of [1, 2]) await writeFile(join(cwd, `text${edition}`), textOf(edition));
  await run('bash', ['-euc', SCRIPT, 'bash', ...flags], {
    cwd,
    env: { PATH: `${PROJECT}/test/support/bin:${process.env.PATH}` },
  });
  const leftOut = ['varve.log', 'LOG*', 'OPTIONS-*', 'location'].map((pattern) => `--exclude=${pattern}`);
  await run(
    'tar',
    ['--sort=name', ...leftOut, '-czf', join(folder, `${name}.tar.gz`), 'repo', ...(name === 'parity' ? DISKS : [])],
    { cwd },
  );
  await rm(cwd, { recursive: true });
}
