import { join } from 'node:path';
import { controlAddress } from '../../dist/control/protocol.js';
import { AS_NOBODY, NOBODY } from '../support/ordinary-user.js';
import { run } from '../support/run.js';

const FILES = `
  mkdir mnt/d mnt/d/closed; cd mnt/d
  for name in open secret granted denied closed/file; do echo "$name" >$name; done
  chmod 600 secret granted; chmod 700 closed
  setfacl -m u:${NOBODY}:r granted; setfacl -m u:${NOBODY}:- denied`;

// The second user may be unable to read this checkout, so the client is a few lines of its own.
const ASK_TO_UNMOUNT = `
  const socket = net.connect('\\0' + process.argv[1]);
  socket.on('error', () => undefined).pipe(process.stdout);
  socket.write('{"command":"umount","args":[]}\\n');`;

export function permissionTests({ testAsRoot, newVolume }) {
  testAsRoot('the mount is private, nosuid and nodev', async (t) => {
    const volume = await newVolume(t);
    await volume.sh('echo text >mnt/file; chmod 666 mnt/file');
    t.regex(await volume.sh('findmnt -no OPTIONS mnt'), /nosuid,nodev/);
    for (const attempt of ['cat mnt/file', 'ls mnt', 'touch mnt/new', 'chmod 600 mnt/file']) {
      t.regex(await volume.complaint(`${AS_NOBODY} ${attempt}`), /Permission denied/);
    }
  });

  testAsRoot('with --allow-other, modes and ACLs hold in live folders and snapshots', async (t) => {
    const volume = await newVolume(t, { mount: ['--allow-other'] });
    await volume.sh(FILES);
    await volume.commit('d');
    await volume.remount();
    for (const folder of ['mnt/d', 'mnt/snapshots/d/latest']) {
      const script = `for name in open secret granted denied closed/file; do ${AS_NOBODY} cat "$FOLDER/$name" || true; done`;
      t.is(await volume.sh(script, { FOLDER: folder }), 'open\ngranted');
    }
    for (const attempt of [
      'touch mnt/d/new',
      'rm -f mnt/d/open',
      'chmod 666 mnt/d/secret',
      'truncate -s0 mnt/d/granted',
    ]) {
      t.regex(await volume.complaint(`${AS_NOBODY} ${attempt}`), /Permission denied|not permitted/);
    }
  });

  testAsRoot('a write by another user clears setuid and setgid, and so does chown', async (t) => {
    const volume = await newVolume(t, { mount: ['--allow-other'] });
    const modes = await volume.sh(`mkdir mnt/d; cd mnt/d; touch written cut given by-root; chmod 6777 *
      ${AS_NOBODY} sh -c 'echo >>written; truncate -s 5 cut'; chown 1 given; echo >>by-root
      stat -c %a written cut given by-root`);
    t.is(modes, '777\n777\n777\n6777');
  });

  testAsRoot('another user cannot use the control socket', async (t) => {
    const volume = await newVolume(t, { mount: ['--allow-other'] });
    await volume.sh('cp "$NODE" node', { NODE: process.execPath });
    const args = ['-e', ASK_TO_UNMOUNT, controlAddress(volume.repo).slice(1)];
    const answer = await run(join(volume.work, 'node'), args, { uid: NOBODY, gid: NOBODY, cwd: '/' });
    t.regex(answer, /belongs to another user/);
    t.true(await volume.isServed());
  });
}
