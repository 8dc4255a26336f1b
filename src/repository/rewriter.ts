import createDebug from 'debug';
import type { ContainerId } from '../container/container-id.js';
import { totalBytes } from '../container/container.js';
import { chunksBetween } from '../container/frame.js';
import { Usage } from '../container/usage.js';
import { numberKey, PREFIX } from '../index/keys.js';
import { isRun } from '../live/extent.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import type { Inode } from '../live/inode.js';
import type { ContainerUse, Reference, RewritePolicy, Survey } from '../rewrite/policy.js';

import { appendPiece, type Piece } from '../snapshot/piece.js';
import { TimeSlice } from '../support/async.js';
import { ByteReader, ByteWriter, totalLength } from '../support/bytes.js';
import { DamageError, defined } from '../support/errors.js';
import { logProblem } from '../support/log.js';
import type { Workspace } from './workspace.js';

const debug = createDebug('varve:rewrite');

const STRETCH_CONTAINERS = 64;
const MAX_STRETCH_REFERENCES = 65_536;

interface LiveReference extends Reference {
  readonly ino: number;
  readonly offset: number;
}

export function inheritedSparse({ index }: Workspace, dataset: number): ContainerId[] {
  const row = index.get(PREFIX.sparseContainers, numberKey(dataset));
  const reader = row && new ByteReader(row);
  return reader ? reader.list(() => reader.varint() as ContainerId) : [];
}

/**
 * Stores anew the chunks that a policy picks, and points the live files and the index at the copies. That changes
 * no file's bytes and removes nothing, so it is as safe to interrupt as any other write.
 */
export class Rewriter {
  readonly #workspace: Workspace;
  readonly #frozen: FrozenTree;
  readonly #folder: Inode;
  readonly #slice = new TimeSlice();
  readonly #copies = new Set<ContainerId>();
  #rewrittenBytes = 0;

  constructor(workspace: Workspace, frozen: FrozenTree, folder: Inode) {
    this.#workspace = workspace;
    this.#frozen = frozen;
    this.#folder = folder;
  }

  /** Containers from `firstNew` on count as new. Returns the bytes that were stored anew. */
  async run(policy: RewritePolicy, firstNew: ContainerId): Promise<number> {
    const { select, emergingSparse = [] } = policy.plan(await this.#survey(firstNew));
    for (const stretch of select ? this.#stretches() : []) {
      const picked = new Set(select?.(stretch));
      for (const reference of stretch) {
        if (picked.has(reference)) await this.#rewrite(reference);
      }
      await this.#slice.yieldIfSpent();
    }

    const row = new ByteWriter().varint(emergingSparse.length);
    for (const id of emergingSparse) row.varint(id);
    this.#workspace.index.put(PREFIX.sparseContainers, numberKey(this.#folder.ino), row.finish());
    debug('%d bytes rewritten, %d containers still sparse', this.#rewrittenBytes, emergingSparse.length);
    return this.#rewrittenBytes;
  }

  async #survey(firstNew: ContainerId): Promise<Survey> {
    const { archive, packer } = this.#workspace;
    const usage = new Usage();
    let referencedBytes = 0;
    for (const batch of this.#references()) {
      for (const { run, skip, length } of batch) usage.addPart(run, skip, length);
      referencedBytes += totalLength(batch);
      await this.#slice.yieldIfSpent();
    }
    const containers = new Map<ContainerId, ContainerUse>();
    for (const [id, { bytes: usedBytes }] of usage.containers) {
      const layout = packer.isUnstored(id) ? undefined : await archive.layouts.load(id);
      if (layout)
        containers.set(id, { layout, rawBytes: totalBytes(layout, 'rawBytes'), usedBytes, isNew: id >= firstNew });
      await this.#slice.yieldIfSpent();
    }
    const { containerBytes, seekBytes } = archive.config;
    const inherited = new Set(inheritedSparse(this.#workspace, this.#folder.ino));
    return { containers, totalBytes: referencedBytes, inheritedSparse: inherited, containerBytes, seekBytes };
  }

  /** In read order, in batches that are small enough to pause between. */
  *#references(): Generator<LiveReference[]> {
    let batch: LiveReference[] = [];
    for (const { ino, content } of this.#frozen.filesBelow(this.#folder)) {
      for (const { offset, source, skip, length } of content?.extents.between(0, content.size) ?? []) {
        if (isRun(source)) batch.push({ ino, offset, run: source, skip, length });
        if (batch.length < 256) continue;
        yield batch;
        batch = [];
      }
    }
    yield batch;
  }

  /** Empty stretches come in between, to let the caller pause. */
  *#stretches(): Generator<LiveReference[]> {
    const stretchBytes = STRETCH_CONTAINERS * this.#workspace.archive.config.containerBytes;
    let stretch: LiveReference[] = [];
    let bytes = 0;
    for (const batch of this.#references()) {
      for (const reference of batch) {
        stretch.push(reference);
        if ((bytes += reference.length) < stretchBytes && stretch.length < MAX_STRETCH_REFERENCES) continue;
        yield stretch;
        [stretch, bytes] = [[], 0];
      }
      yield [];
    }
    yield stretch;
  }

  async #rewrite(reference: LiveReference): Promise<void> {
    const { archive, packer, tree } = this.#workspace;
    await packer.waitForRoom();
    let pieces: Piece[];
    try {
      pieces = await archive.chunks.withFrame(reference.run, (frame) => this.#copy(chunksBetween(frame, reference)));
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      return logProblem(`not rewriting damaged data: ${error.message}`);
    }
    const file = tree.inodes.find(reference.ino);
    if (file && defined(file.content).relocate(reference.offset, reference, pieces)) tree.markChanged(file);
    await this.#slice.yieldIfSpent();
  }

  #copy(chunks: ReturnType<typeof chunksBetween>): Piece[] {
    const pieces: Piece[] = [];
    for (const { bytes, fingerprint, skip, length } of chunks) {
      const { run, isCopied } = this.#workspace.ingester.storeAgain(this.#folder.ino, bytes, fingerprint, this.#copies);
      if (isCopied) this.#rewrittenBytes += bytes.length;
      this.#copies.add(run.container);
      appendPiece(pieces, { run, skip, length });
    }
    return pieces;
  }
}
