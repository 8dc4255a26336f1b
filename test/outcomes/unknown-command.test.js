import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Flaw } from '../../dist/outcome/flaw.js';
import { Writer } from '../../dist/outcome/writer.js';
import { test } from '../support/test.js';

const NO_STATUSES = { watch: () => ({ poll: () => undefined, close: () => {} }) };
const TREE = { inodes: { find: () => ({ isUnlinked: false, content: { size: 1 } }) } };

/** Whether a writer that calls itself rsync, adds one file and looks at the witnesses, ends an interruption. */
async function mends(pid, { waits }) {
  const writer = new Writer({ pid, parent: 0, program: 'rsync' }, NO_STATUSES);
  if (waits) await writer.readingJob;
  writer.work.startedCount = 1;
  for (const ino of [7, 8]) writer.work.seen.add(ino);
  const witnesses = { own: [7], neighbours: [8] };
  return new Flaw(TREE, 2, { outcome: 'interrupted', program: 'rsync', witnesses }).isMendedBy(writer, true);
}

test('an rsync whose command line is not known is not taken to have checked what it passed over', async (t) => {
  const child = spawn('cat');
  await once(child, 'spawn');
  t.true(await mends(child.pid, { waits: true }));
  t.false(await mends(child.pid, { waits: false }));
  child.stdin.end();
  await once(child, 'close');
  t.false(await mends(child.pid, { waits: true }));
});
