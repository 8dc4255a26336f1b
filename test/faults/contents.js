import { KIB, seededBytes } from '../support/data.js';

export const PATHS = ['f', 'g', 'sub/f', 'sub/g'];

/** Few enough that the same bytes come back after they have died. Editions of one text make deltas. */
export function contentsOf(text, edition) {
  const bytes = seededBytes(text, (6 + 5 * text) * KIB);
  for (let offset = 500; edition > 0 && offset < bytes.length; offset += 4 * KIB) bytes[offset] ^= edition;
  return bytes;
}

export async function readFiles({ trees, chunks }, { top }, folder = '', files = new Map()) {
  for await (const entries of trees.directories.pagesOf(top)) {
    for (const { name, body } of entries) {
      if (body.type === 'directory') await readFiles({ trees, chunks }, body, `${folder}${name}/`, files);
      else
        files.set(folder + name, Buffer.concat(await chunks.copyParts(await trees.piecesBetween(body, 0, Infinity))));
    }
  }
  return files;
}

export const LAYOUTS = {
  'one folder': { disks: 0, parity: 0 },
  'deferred dedup': { disks: 0, parity: 0, dedup: 'deferred' },
  '3+1 disks': { disks: 4, parity: 1 },
  '3+2 disks': { disks: 5, parity: 2 },
};
