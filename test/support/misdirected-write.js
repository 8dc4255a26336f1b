import { readFile, writeFile } from 'node:fs/promises';

/** Writes a container's second sector over its third. With large chunks, that puts fingerprints in the wrong slots. */
export async function misdirectSector(path) {
  const bytes = await readFile(path);
  if (bytes.length > 100_000) await writeFile(path, bytes.copyWithin(1024, 512, 1024));
}
