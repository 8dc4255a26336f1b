import { readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Script } from 'node:vm';

async function filesIn(folder: string, pattern: RegExp): Promise<string[]> {
  const names = await readdir(folder, { recursive: true });
  return names.filter((name) => pattern.test(name)).map((name) => join(folder, name));
}

export async function removeCodeCaches(folder: string): Promise<void> {
  for (const path of await filesIn(folder, /\.script\.js\..*cache$/)) await rm(path);
}

/** V8's parse of each bundled script, for the launchers that bundle.js writes. It suits this Node on this kind of CPU. */
export async function writeCodeCaches(folder: string): Promise<void> {
  for (const path of await filesIn(folder, /\.script\.js$/)) {
    await writeFile(`${path}.new`, new Script(await readFile(path, 'latin1'), { filename: path }).createCachedData());
    await rename(`${path}.new`, `${path}.${process.arch}.cache`);
  }
}
