import { mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { emptyProject, npm, smoke, useLibrary } from '../package/installed.js';
import { attempt, PROJECT, run } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';
import { archiveFor, TARBALL } from './packages.js';

async function unpack(t, arch) {
  const folder = join(await scratchFolder(t), 'any place');
  await mkdir(folder);
  await run('tar', ['xf', archiveFor(arch), '--strip-components=1', '-C', folder]);
  return folder;
}

for (const flags of [[], ['--ignore-scripts']]) {
  test(`the npm tarball installs with no compiler and no registry ${flags}`.trim(), async (t) => {
    const work = await emptyProject(t);
    await mkdir(join(work, 'bin'));
    for (const program of ['node', 'npm', 'sh'])
      await symlink(await run('which', [program]), join(work, 'bin', program));
    const options = { cwd: work, env: { PATH: join(work, 'bin') } };
    t.log(await run('npm', ['install', '--offline', '--no-audit', '--cache', 'cache', ...flags, TARBALL], options));
    await smoke(t, work);
    await useLibrary(t, work);
  });
}

test('the same tarball backs up and restores on an old x64 and on arm64', async (t) => {
  const work = await emptyProject(t);
  await npm(work, 'install', TARBALL);
  const nodes = {
    old: `qemu-x86_64-static -cpu core2duo '${process.execPath}'`,
    arm: `qemu-aarch64-static -L /usr/aarch64-linux-gnu '${await unpack(t, 'arm64')}/node/bin/node'`,
  };
  const script = `old() { ${nodes.old} node_modules/.bin/varve "$@"; }; arm() { ${nodes.arm} node_modules/.bin/varve "$@"; }
    cp -r "$PROJECT/docs" .; old init repo; old backup repo docs; arm backup repo docs --reread --json
    arm restore repo docs/latest back; diff -r docs back`;
  t.regex(await run('bash', ['-ec', script], { cwd: work, env: { PROJECT }, timeout: 600_000 }), /"newBytes":0,/);
});

test('the trimmed packages for S3 and Redis load', async (t) => {
  const work = await emptyProject(t);
  await npm(work, 'install', TARBALL);
  const script = `for (const part of ['store/s3/s3-store', 'hosts/shared-hints'])
    await import('./node_modules/varvefs/dist/' + part + '.js')`;
  await t.notThrowsAsync(run(process.execPath, ['--input-type=module', '--eval', script], { cwd: work }));
});

test('the archive runs where it is unpacked, with no other Node', async (t) => {
  const folder = await unpack(t, 'x64');
  const script = `mount --bind /bin/false "$NODE"; PATH="$PWD/bin:$PATH"; varve doctor
    varve mount repo mnt --create; varve-backup docs mnt/d; varve umount mnt
    mount-scripts/mount.varve repo mnt; diff -r docs mnt/snapshots/d/latest; varve umount mnt`;
  const options = { cwd: folder, env: { NODE: process.execPath } };
  t.regex(await run('unshare', ['--mount', 'bash', '-euc', script], options), /^ok +RocksDB$/m);
});

/** Runs a script with each build in turn, and kills it. It gets `round`, and `rowsOf` any round. */
async function takeTurns(t, script) {
  const folder = await unpack(t, 'x64');
  await mkdir(join(folder, 'index'));
  const whole = `(async () => {
    const round = Number(process.argv[1]);
    const rowsOf = (own) => Array.from({ length: 20000 }, (_, n) => [[(n * 7919) % 1000, n, own].join(), Buffer.alloc(4000, own + ' ' + n)]);
    const earlierRows = Array.from({ length: round }, (_, own) => rowsOf(own)).flat();
    ${script}
    console.log(fs.readFileSync('/proc/self/maps', 'utf8').includes('prebuilds/linux-x64/rocksdb.node') ? 'portable' : 'own');
    process.kill(process.pid, 'SIGKILL');
  })()`;
  for (const [round, build] of ['own', 'portable', 'own', 'portable'].entries()) {
    const options = { cwd: folder, env: { VARVE_ROCKSDB: build } };
    const { stdout, stderr } = await attempt(join(folder, 'node/bin/node'), ['--eval', whole, String(round)], options);
    t.is(stdout + stderr, `${build}\n`);
  }
}

test("each build of RocksDB reads the other's log and tables", (t) =>
  takeTurns(
    t,
    `const database = await (await import('./dist/index/rocks-database.js')).RocksDatabase.open('index');
    for (const [key, value] of earlierRows) assert.deepEqual(database.getMany([key]), [value]);
    for (const rows = rowsOf(round); rows.length > 0; ) await database.write(rows.splice(0, 1000));`,
  ));

// varve compresses only the deep levels, which a small index does not reach for certain.
test("each build of RocksDB reads the other's compressed tables", (t) =>
  takeTurns(
    t,
    `const { RocksLevel } = (await import('./dist/index/rocks-binding.js')).loadRocks();
    const open = () => RocksLevel.open('index', { compression: true, valueEncoding: 'buffer' });
    const level = await open();
    for (const [key, value] of earlierRows) assert.deepEqual(level._getManySync([Buffer.from(key)]), [value]);
    await level.batch(rowsOf(round).map(([key, value]) => ({ type: 'put', key, value })));
    await level.close();
    const tableBytes = Number((await open()).getProperty('rocksdb.live-sst-files-size'));
    assert(tableBytes > 0 && tableBytes < 20e6, String(tableBytes));`,
  ));

test('the hot loops give the same results on every CPU', async (t) => {
  const [x64, arm64] = [await unpack(t, 'x64'), await unpack(t, 'arm64')];
  const digestOn = async (folder, ...emulator) => {
    const [program, ...args] = [
      ...emulator,
      join(folder, 'node/bin/node'),
      join(PROJECT, 'test/machines/loops.js'),
      folder,
    ];
    return JSON.parse(await run(program, args, { timeout: 600_000 }));
  };
  const { results } = await digestOn(x64);
  for (const cpu of ['core2duo', 'Haswell'])
    t.deepEqual(await digestOn(x64, 'qemu-x86_64-static', '-cpu', cpu), { results, hasFastHash: false });
  const emulator = ['qemu-aarch64-static', '-L', '/usr/aarch64-linux-gnu', '-cpu', 'cortex-a53'];
  t.deepEqual(await digestOn(arm64, ...emulator), { results, hasFastHash: true });
});
