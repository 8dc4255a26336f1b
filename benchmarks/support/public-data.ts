import { existsSync } from 'node:fs';
import { mkdir, readdir, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { run, shell } from './commands.js';

const DATA = process.env.VARVE_DATA ?? join(homedir(), '.cache/varve-data');

async function once(name: string, fill: (folder: string) => Promise<void>): Promise<string> {
  const [folder, unfinished] = [join(DATA, name), join(DATA, `${name}.unfinished`)];
  if (existsSync(folder)) return folder;
  await rm(unfinished, { recursive: true, force: true });
  await mkdir(unfinished, { recursive: true });
  await fill(unfinished);
  await rename(unfinished, folder);
  return folder;
}

/** Unpacks a Debian package's /usr/src, and returns the one thing in it whose name starts with the package's. */
async function sourceOf(name: string, work: string): Promise<string> {
  await shell('mkdir -p "$2"; cd "$2"; apt-get download -qq "$1"; dpkg-deb --extract ./*.deb .', name, work);
  const found = (await readdir(join(work, 'usr/src'))).find((entry) => entry.startsWith(name));
  return join(work, 'usr/src', found ?? name);
}

/** The Linux 6.1 sources: a folder with the tree, and a folder with the same as one tar file. */
export async function linuxSources(): Promise<{ tree: string; file: string }> {
  const folder = await once('kernel', async (into) => {
    const archive = await sourceOf('linux-source-6.1', join(into, 'package'));
    const unpack = 'cd "$2"; mkdir file tree; xzcat "$1" | tee file/linux.tar | tar -xi -C tree --strip-components 1';
    await shell(unpack, archive, into);
    await rm(join(into, 'package'), { recursive: true });
  });
  return { tree: join(folder, 'tree'), file: join(folder, 'file') };
}

/** A folder for each release of the Linux 6 headers that apt knows, oldest first. */
export async function headerReleases(): Promise<string[]> {
  const folder = await once('headers', async (into) => {
    const known = (await run('apt-cache', ['pkgnames', 'linux-headers-6'])).split('\n');
    const names = known
      .filter((name) => name.endsWith('-common'))
      .sort(new Intl.Collator('en', { numeric: true }).compare);
    for (const [position, name] of names.entries()) {
      await rename(await sourceOf(name, join(into, 'package')), join(into, String(101 + position)));
      await rm(join(into, 'package'), { recursive: true });
    }
  });
  return (await readdir(folder)).sort().map((name) => join(folder, name));
}
