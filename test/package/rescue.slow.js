import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { attempt, CLI, PROJECT, run, varve } from '../support/run.js';
import { test, testAsRoot } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

const GET_FILES_OUT = `
  varve snapshots repo | grep -c ' complete\\|docs'; varve ls repo docs/latest | grep -x format.md
  varve dump repo docs/latest/format.md | cmp - docs/format.md
  varve restore repo docs/latest back >/dev/null; diff -r docs back; varve verify repo`;

for (const [kind, flags] of Object.entries({
  'a folder': '',
  'encrypted disks': '--encrypt --disk disk/a --disk disk/b',
})) {
  testAsRoot(`files come out of ${kind} without FUSE, RocksDB or a way to write`, async (t) => {
    const script = `varve() { "$NODE" "$CLI" "$@"; }
      cp -r "$PROJECT/docs" .; varve init disk/repo ${flags} &>/dev/null; varve backup -q disk/repo docs; ln -s disk/repo .
      mount --bind -o ro disk disk; mount -t tmpfs tmpfs "$PROJECT/node_modules/@nxtedition"
      mount --bind /dev/null /dev/fuse; ${GET_FILES_OUT}`;
    const env = { NODE: process.execPath, CLI, PROJECT, VARVE_PASSWORD: 'secret' };
    const { stdout, stderr } = await attempt('unshare', ['--mount', 'bash', '-euc', script], {
      cwd: await scratchFolder(t),
      env,
    });
    t.regex(stdout, /^1\nformat.md\n.*No damage/);
    t.is(stderr, '');
  });
}

testAsRoot('files come out of a repository whose modes forbid writing', async (t) => {
  const script = `cp -r ../project/docs .; varve init repo >/dev/null; varve backup -q repo docs; chmod -R a-w repo
    ${GET_FILES_OUT} 2>&1`;
  t.regex(await runAsOrdinaryUser(t, script), /^1\nformat.md\n.*No damage.*$/);
});

test('the text that init leaves on a disk leads to the files', async (t) => {
  const work = await scratchFolder(t);
  const [repo, first, second] = ['repo', 'first', 'second'].map((name) => join(work, name));
  await varve('init', repo, '--disk', first, '--disk', second);
  await varve('backup', repo, join(PROJECT, 'docs'));
  t.regex(await readFile(join(repo, 'README-varve.txt'), 'utf8'), /REPO is this folder/);

  const words = { REPO: 'new', 'THIS-FOLDER': first, ANOTHER: second, DATASET: 'docs', PATH: 'format.md' };
  const commands = [
    ...(await readFile(join(first, 'README-varve.txt'), 'utf8')).matchAll(/^ {2}varve (\S+(?: [^ .]+)+)/gm),
  ];
  t.is(commands.length, 6);
  for (const [, command] of commands) {
    const args = command.split(' ').map((word) => word.replace(/[A-Z][A-Z-]+/g, (name) => words[name] ?? name));
    await run(process.execPath, [CLI, ...args], { cwd: work });
  }
  await run('diff', ['-r', join(PROJECT, 'docs'), join(work, 'NEW-DIR')]);
});
