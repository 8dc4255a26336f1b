import { hash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { run } from './run.js';

async function xattrsUnder(root) {
  const dump = await run('getfattr', ['-RPh', '--dump', '--match=-', '--encoding=hex', '.'], {
    cwd: root,
    encoding: 'latin1',
  });
  return dump
    .split('\n\n')
    .map((file) => file.split('\n').sort().join(' '))
    .sort();
}

/** All that a backup must keep of a tree. Names hold one character per byte. */
export async function describeTree(root) {
  const entries = new Map();
  const firstNames = new Map();

  function visit(name) {
    const path = Buffer.concat([Buffer.from(`${root}/`), Buffer.from(name, 'latin1')]);
    const info = lstatSync(path, { bigint: true });
    const entry = { mode: info.mode, uid: info.uid, gid: info.gid, mtimeNs: info.mtimeNs, rdev: info.rdev };
    entries.set(name, entry);
    if (info.isDirectory()) {
      for (const child of readdirSync(path, 'latin1').sort()) visit(`${name}/${child}`);
    } else if (info.isSymbolicLink()) {
      entry.target = readlinkSync(path, 'latin1');
    } else if (info.isFile()) {
      if (!firstNames.has(info.ino)) firstNames.set(info.ino, name);
      Object.assign(entry, { size: info.size, nlink: info.nlink, firstName: firstNames.get(info.ino) });
      entry.sha256 = hash('sha256', readFileSync(path));
    }
  }

  visit('.');
  return { entries, xattrs: await xattrsUnder(root) };
}
