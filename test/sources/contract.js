import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { commit } from '../../dist/backup/commit.js';
import { fillFolder } from '../../dist/backup/fill.js';
import { snapshotSource } from '../../dist/backup/snapshot-source.js';
import { totalLength } from '../../dist/util/bytes.js';
import { KIB, MIB } from '../support/data.js';
import { test } from '../support/test.js';
import { SAMPLE_SOURCE } from './sample.js';

/** Fills a new dataset from a source, and returns its snapshot. */
export async function backUpSource(parts, source, dataset) {
  await parts.packer.waitForRoom();
  const { ino } = parts.tree.create(parts.tree.root, dataset, source.metadata);
  await fillFolder(parts, ino, source, dataset);
  return commit(parts, ino, { reason: 'manual' });
}

async function describeFile({ chunks }, { size, contents }) {
  const parts = [];
  for await (const batch of contents()) parts.push(...batch);
  const dataBytes = totalLength(parts.filter((part) => Buffer.isBuffer(part) || part.run));
  const bytes = Buffer.concat(await chunks.copyParts(parts));
  return { size, length: bytes.length, dataBytes, sha256: hash('sha256', bytes) };
}

/** By path. The names of one file are told by the list that they share. */
async function describeSource(parts, source) {
  const [found, namesById] = [new Map(), new Map()];
  async function visit(path, { metadata: { mode, uid, gid, mtime, atime, xattrs }, linkId, body }) {
    if (found.has(path)) throw new Error(`${path} comes twice`);
    const names = namesById.get(linkId) ?? [];
    if (linkId !== undefined) namesById.set(linkId, names);
    names.push(path);
    names.sort();
    const own = body.type === 'file' ? await describeFile(parts, body) : { target: body.target, rdev: body.rdev };
    found.set(path, { type: body.type, mode, uid, gid, mtime, atime, xattrs: [...xattrs], names, ...own });
    for await (const entries of body.entries?.(assert.fail) ?? []) {
      for (const entry of entries) await visit(`${path}/${entry.name}`, entry);
    }
  }
  await visit('.', { metadata: source.metadata, body: source.top });
  return Object.fromEntries(found);
}

/** What every TreeSource promises. `sourceOf` gives one that has the sample, for filling the repository of `parts`. */
export function sourceContract(title, openParts, sourceOf) {
  test(`${title}: it gives every entry once, with all its metadata, links, bytes and holes, and again`, async (t) => {
    const parts = await openParts(t);
    const [source, wanted] = [await sourceOf(parts), await describeSource(parts, SAMPLE_SOURCE)];
    t.like(wanted, { './twin': { names: ['./sub/twin', './twin'] }, './large': { length: 6 * MIB + 70 * KIB } });
    for (const time of ['first', 'second']) t.deepEqual(await describeSource(parts, source), wanted, time);
  });

  test(`${title}: a dataset that is filled from it has a snapshot that equals it`, async (t) => {
    const parts = await openParts(t);
    const { record } = await backUpSource(parts, await sourceOf(parts), 'filled');
    t.deepEqual(
      await describeSource(parts, snapshotSource(parts.trees, record.root)),
      await describeSource(parts, SAMPLE_SOURCE),
    );
  });
}
