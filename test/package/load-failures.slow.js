import { attempt, PROJECT, run } from '../support/run.js';
import { test, testAsRoot } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const COPY = `cp -r "$PROJECT"/{dist,package.json} .; ln -s "$PROJECT/node_modules" .; mkdir -p prebuilds/linux-x64
  cp "$PROJECT/src/native/build/Release/varve.node" prebuilds/linux-x64/; module=prebuilds/linux-x64/zstd.node
  cp "$PROJECT/node_modules/zstd-napi/build/Release/binding.node" $module`;
const library = (flags, code) => `echo '${code}' | cc -x c -shared -fPIC - -x none ${flags}`;

const FAULTS = {
  'its file is missing': 'rm $module',
  'its file is damaged': ': >$module',
  'it is built for arm64, and this machine is x64':
    "printf '\\267' | dd of=$module bs=1 seek=18 conv=notrunc status=none",
  "it needs GLIBC_9\\.99, and this system's libc\\.so\\.6 is older": `LC_ALL=C sed -i 's/GLIBC_2\\.14/GLIBC_9.99/' $module`,
  'the library libgone\\.so is missing': `${library('-o libgone.so', 'int gone;')}
    ${library('-o $module -L. -lgone', 'extern int gone; int *used = &gone;')}`,
  'this Node lacks rare_symbol': library('-o $module', 'extern int rare_symbol; int *used = &rare_symbol;'),
  'an instruction that this CPU lacks': library(
    '-o $module',
    '__attribute__((constructor)) void f() { __builtin_trap(); }',
  ),
};

async function findingAfter(t, fault, shell = ['bash']) {
  const options = { cwd: await scratchFolder(t), env: { PROJECT, NODE: process.execPath } };
  const [program, ...args] = [...shell, '-ec', `${COPY}; ${fault}; "$NODE" dist/cli/main.js doctor --json`];
  const { status, stdout } = await attempt(program, args, options);
  t.is(status, 1);
  return JSON.parse(stdout).find(({ check }) => check === 'zstd-napi');
}

for (const [cause, fault] of Object.entries(FAULTS)) {
  (process.arch === 'x64' ? test : test.skip)(`doctor says that ${cause.replaceAll('\\', '')}`, async (t) => {
    const { problem, fix } = await findingAfter(t, fault);
    t.regex(problem, new RegExp(cause));
    t.notRegex(fix, /npm run/);
  });
}

testAsRoot('doctor says that the disk is mounted noexec', async (t) => {
  const fault = 'mount --bind -o noexec prebuilds prebuilds';
  t.regex((await findingAfter(t, fault, ['unshare', '--mount', 'bash'])).problem, /mounted noexec/);
});

test('where the portable RocksDB is needed and missing, the index is left alone', async (t) => {
  const options = { cwd: await scratchFolder(t), env: { PROJECT, NODE: process.execPath } };
  const script = `${COPY}; varve() { "$NODE" dist/cli/main.js "$@"; }
    varve init repo >/dev/null; varve backup -q repo dist/util; ls -l repo/index >before
    VARVE_ROCKSDB=portable varve gc repo 2>&1 || true; ls -l repo/index | cmp - before`;
  t.regex(
    await run('bash', ['-ec', script], options),
    /^varve: the portable RocksDB does not load: its file is missing; install/,
  );
});
