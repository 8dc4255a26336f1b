import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { runAsOrdinaryUser } from '../support/ordinary-user.js';
import { PROJECT, run } from '../support/run.js';
import { test, testAsRoot } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

async function scriptsIn(page) {
  const text = await readFile(join(PROJECT, 'docs', page), 'utf8');
  return [...text.matchAll(/```sh\n([^]*?)```/g)].map(([, script]) => script);
}

testAsRoot('the tutorial works as typed, for an ordinary user', async (t) => {
  const steps = (await scriptsIn('tutorial.md')).join('');
  const said = await runAsOrdinaryUser(
    t,
    `trap 'varve umount ~/varve-tour/mnt 2>/dev/null || true' EXIT\n${steps}echo "left: $(ls)."`,
  );
  t.regex(
    said,
    /Z\nlatest\n[^]*complete[^]*complete .* tuesday\nnotes.*\nM letter\.txt\n- shopping\.txt\n.*Z +shopping\.txt\n/,
  );
  t.regex(said, /\nDear Anna,\nthank you for the parcel\.\n[^]*milk, bread\n[^]*All is well[^]*No damage[^]*left: \.$/);
});

test('the hooks in the docs pass the facts on as text, each for its event', async (t) => {
  const work = await scratchFolder(t);
  const hooks = await scriptsIn('status.md');
  await mkdir(join(work, 'bin'));
  for (const name of ['notify-send', 'mail', 'curl'])
    await writeFile(join(work, 'bin', name), `#!/bin/sh\necho "${name} $*"; test ${name} != mail || cat`, {
      mode: 0o755,
    });
  const runAll = async (env) => {
    const options = { env: { PATH: `${work}/bin:${process.env.PATH}`, VARVE_TARGET: '/mnt', ...env } };
    return Promise.all(hooks.map((hook) => run('sh', ['-c', hook], options)));
  };
  t.deepEqual(await runAll({ VARVE_EVENT: 'trouble', VARVE_MESSAGE: '<b>$(x)  *', VARVE_FIX: 'varve gc' }), [
    'notify-send --urgency=critical -- The backups need you [b]$(x)  *',
    'mail -s varve: trouble with /mnt root\n<b>$(x)  *\nvarve gc',
    '',
  ]);
  t.deepEqual(await runAll({ VARVE_EVENT: 'backup', VARVE_OUTCOME: 'errors' }), ['', '', '']);
  t.regex((await runAll({ VARVE_EVENT: 'backup', VARVE_OUTCOME: 'complete', VARVE_DATASET: 'a b' }))[2], /dataset=a b/);
});
