import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FORMAT_VERSION } from '../../dist/config/config.js';
import { FlakyProxy, refuseWith } from '../servers/flaky-proxy.js';
import { Servers } from '../servers/servers.js';
import { PROJECT, run } from '../support/run.js';
import { DISKS, PASSWORD, SAMPLES, SAMPLES_WITH_FEATURES, textOf } from './samples.js';

// Writes the sample repositories that the present format lacks: node test/formats/write-samples.js
// It replaces none, because they stand for the repositories that people have.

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

const SCRIPT_WITH_FEATURES = `
  varve init repo "$@"; varve init other; varve tune repo --rewrite har-deferred
  mkdir -p d old/2020-01-01; cp text1 d/text; cp text1 old/2020-01-01/text; echo mistake >d/secret
  varve backup repo d; varve import repo --from-folders old --dataset d
  cp text2 d/text; varve backup repo d; varve purge repo d/secret --yes
  varve mount repo mnt --settle 100ms
  trap 'varve umount mnt' EXIT
  python3 -c "import os; f = open('mnt/d/half', 'wb', 0); f.write(b'half'); os.kill(os.getpid(), 9)" || true
  until ls mnt/snapshots/d | grep -q interrupted; do sleep 0.1; done
  for edition in 1 2; do varve backup other text$edition --dataset copied --label e$edition; done
  varve copy other mnt; varve forget mnt copied/e1
  varve retention mnt --keep-size 1GiB; varve backup mnt gone --dataset d || true`;

/** On a server without conditional writes. The sample is a download of the bucket. */
async function writeInBucket(cwd, write) {
  const [servers, teardowns] = [new Servers(), []];
  const t = { teardown: (task) => teardowns.push(task) };
  await servers.start();
  try {
    const proxy = await FlakyProxy.start(t);
    proxy.intercept = ({ headers }) => headers['if-none-match'] && refuseWith(501, 'NotImplemented');
    const url = servers.newUrl();
    await write(['--store', url], '; for n in {1..9}; do varve backup mnt text1 --dataset bundled; done');
    await rm(join(cwd, 'repo'), { recursive: true });
    const store = await servers.openStore(t, url);
    for await (const { name } of store.list('')) {
      await mkdir(dirname(join(cwd, 'repo/store', name)), { recursive: true });
      await writeFile(join(cwd, 'repo/store', name), await store.read(name));
    }
  } finally {
    for (const teardown of teardowns) await teardown();
    await servers.stop();
  }
}

for (const [name, flags] of Object.entries({ ...SAMPLES, ...SAMPLES_WITH_FEATURES, bucket: [] })) {
  const archive = join(folder, `${name}.tar.gz`);
  if (existsSync(archive)) continue;
  const cwd = await mkdtemp(join(tmpdir(), 'varve-sample-'));
  for (const edition of [1, 2]) await writeFile(join(cwd, `text${edition}`), textOf(edition));
  const write = (init, more = '') =>
    run('bash', ['-euc', (name in SAMPLES ? SCRIPT : SCRIPT_WITH_FEATURES) + more, 'bash', ...init], {
      cwd,
      env: { PATH: `${PROJECT}/test/support/bin:${process.env.PATH}` },
    });
  await (name === 'bucket' ? writeInBucket(cwd, write) : write(flags));
  const leftOut = ['varve.log', 'LOG*', 'OPTIONS-*', 'location'].map((pattern) => `--exclude=${pattern}`);
  const others = name === 'parity' ? DISKS : name in SAMPLES_WITH_FEATURES ? ['other'] : [];
  await run('tar', ['--sort=name', ...leftOut, '-czf', archive, 'repo', ...others], { cwd });
  await run('chattr', ['-i', join(cwd, 'mnt')]);
  await rm(cwd, { recursive: true });
}
