import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { README_NAME, type ObjectStore } from '../store/object-store.js';

/** For somebody who finds the disk years later. No program reads it. */
function textFor(kind: 'disk' | 'folder' | 'pointer' | 'server'): string {
  const attaching = {
    folder: ['Below, REPO is this folder.'],
    pointer: [
      'This folder only points to them: they lie on the disks or the server that the',
      'file "location" names. Below, REPO is this folder.',
    ],
    disk: [
      'This is one of several disks. Gather as many of them as you can, and make a',
      'new folder REPO that points to them:',
      '',
      '  varve attach REPO --disk THIS-FOLDER --disk ANOTHER ...',
    ],
    server: [
      'Make a new local folder REPO that points to this place:',
      '',
      '  varve attach REPO --store s3://BUCKET/PREFIX     (or sftp://HOST/PATH)',
    ],
  };
  return `These are backups, made by varve, a deduplicating backup file system for Linux.
The files in them are cut up and compressed, so only varve can read them.
Do not change or delete anything here: one file may be part of every backup.

To get files out, unpack varve's archive for your CPU (varve-VERSION-linux-x64.tar.gz
or -arm64.tar.gz) anywhere, and run bin/varve in it. The npm package is "varvefs".

${attaching[kind].join('\n')}

Then:

  varve snapshots REPO                        list the backups, as DATASET/DATE
  varve ls REPO DATASET/latest                list a folder of one
  varve restore REPO DATASET/latest NEW-DIR   copy it out, or a PATH after it
  varve dump REPO DATASET/latest/PATH         write a file, or a tar, to stdout
  varve verify REPO                           check every byte

These need no mount, and change nothing here. If the backups are encrypted, they ask
for the password. Without it, nobody can read them.

varve's docs/recovery.md says what to do about damage, and docs/format.md describes
every byte.
`;
}

/** `distantStore` is the store, if it lies on a server. */
export async function leaveReadmes(
  repository: string,
  disks: readonly string[],
  distantStore: ObjectStore | undefined,
): Promise<void> {
  await writeFile(join(repository, README_NAME), textFor(disks.length > 0 || distantStore ? 'pointer' : 'folder'), {
    flush: true,
  });
  for (const disk of disks) await writeFile(join(disk, README_NAME), textFor('disk'), { flush: true });
  await distantStore?.replace(README_NAME, [Buffer.from(textFor('server'))]);
}
