import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { manualPages } from '../../dist/cli/manual.js';
import { loadProgram } from '../../dist/cli/program.js';
import { attempt } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder } from '../support/volume.js';

test('each command has a man page, which shows its flags and examples as they are typed', async (t) => {
  const [program, work] = [await loadProgram(), await scratchFolder(t)];
  const pages = manualPages(program);
  for (const command of [program, ...program.commands]) {
    const name = command === program ? 'varve.1' : `varve-${command.name()}.1`;
    await writeFile(join(work, name), pages.get(name));
    const { stdout, stderr } = await attempt('groff', [
      '-man',
      '-Tutf8',
      '-ww',
      '-rLL=300n',
      '-P-cbou',
      join(work, name),
    ]);
    t.is(stderr, '');
    for (const { flags } of command.options) t.true(stdout.includes(flags), `${name}: ${flags}`);
    if (name === 'varve-find.1') t.true(stdout.includes("varve find ~/varve '*.odt'"));
  }
});
