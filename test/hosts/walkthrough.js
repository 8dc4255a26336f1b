import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePorts, script } from '../servers/servers.js';
import { describeTree } from '../support/describe-tree.js';
import { PROJECT } from '../support/run.js';
import { test } from '../support/test.js';
import { scratchFolder, Volume } from '../support/volume.js';
import { lockedBucket } from './locks.js';

/** By heading, what happens to the reader before that section's commands. */
const EVENTS = {
  'The first disk': 'mkdir -p media/usb/repo media/new photos; seq 99999 >photos/a; ln photos/a photos/b',
  'The disk is damaged': `until (($(varve stats varve | grep -c 'nothing$') == 2)); do sleep 0.5; done
    varve stats cloud | grep 'Locked until'
    rm "$(ls -S media/usb/repo/store/containers/*/* | head -1)"`,
  'The machine is lost': `varve umount varve; mv photos original; rm -r nas cloud media/usb`,
  'An intruder has deleted it all': 'rm -r media/new/repo; varve init media/new/repo; sleep 1',
};

export function walkthroughTest() {
  test('every command in docs/copies.md works, from one disk to three copies and back', async (t) => {
    const [server, volume] = [await scratchFolder(t), new Volume(await scratchFolder(t), [])];
    await script('sshd.sh', 'start', server, await freePorts(1, 22_100));
    t.teardown(() => script('sshd.sh', 'stop', server));
    await lockedBucket(t, 'locked');
    const page = await readFile(join(PROJECT, 'docs/copies.md'), 'utf8');
    const steps = page.split('\n## ').flatMap((section) => {
      const blocks = [...section.matchAll(/```sh\n([^]*?)```/g)].map(([, block]) => block);
      return [EVENTS[section.split('\n', 1)] ?? '', ...blocks];
    });
    const commands = steps
      .join('\n')
      .replaceAll('/media/', '~/media/')
      // The tests' own keys and endpoint are set already.
      .replace(/^export AWS_.*/m, '')
      .replaceAll('s3://backups', 's3://locked')
      .replace('--as HOST', `--as "$(varve snapshots ~/nas --json | grep -oP '"host":"\\K\\w+' | head -1)"`)
      .replace(/--as-of '.*'/, '--as-of "$(date -u +%FT%TZ)"');
    const said = await volume.sh(`PATH=${server}/bin:$PATH\n${commands}`, { HOME: volume.work });
    t.regex(said, /written anew[^]*No damage is left[^]*Copied 2[^]*Copied 0[^]*No damage in 2[^]*Copied 2/);
    t.deepEqual(await describeTree(join(volume.work, 'photos')), await describeTree(join(volume.work, 'original')));
  });
}
