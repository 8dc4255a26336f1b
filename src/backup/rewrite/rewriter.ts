import createDebug from 'debug';
import { isOrdinary, type ContainerId } from '../../container/container-id.js';
import { totalBytes } from '../../container/container.js';
import { decodeDelta } from '../../container/delta.js';
import { storedLength, type Run } from '../../container/run.js';
import { Usage } from '../../container/usage.js';
import { isRun } from '../../live/extent.js';
import type { FrozenTree } from '../../live/frozen-tree.js';
import type { Inode } from '../../live/inode.js';
import { relocateExtent, type LiveExtent } from '../../live/live-extent.js';
import type { WholeChunk } from '../../read/whole-chunks.js';
import { appendPiece, storedParts, type Piece } from '../../snapshot/piece.js';
import { inBatches, TimeSlice } from '../../util/async.js';
import { totalLength } from '../../util/bytes.js';
import { DamageError, defined } from '../../util/errors.js';
import type { BackupParts } from '../parts.js';
import { fragmentedContainers } from './hds.js';
import type { ContainerUse, RewritePolicy, Selector, Survey } from './policy.js';

const debug = createDebug('varve:rewrite');

const STRETCH_CONTAINERS = 64;
const MAX_STRETCH_EXTENTS = 65_536;
const EXTENTS_PER_BATCH = 256;

export type RewriterParts = Pick<
  BackupParts,
  'chunkIndex' | 'chunkWriter' | 'chunks' | 'config' | 'layouts' | 'log' | 'packer' | 'surveys' | 'tree'
>;

/**
 * Stores anew the chunks that a policy picks, and points the live files and the index at the copies. That changes
 * no file's bytes and removes nothing, so it is as safe to interrupt as any other write.
 */
export class Rewriter {
  readonly #parts: RewriterParts;
  readonly #frozen: FrozenTree;
  readonly #folder: Inode;
  readonly #slice = new TimeSlice();
  readonly #copies = new Set<ContainerId>();
  #rewrittenBytes = 0;
  #extentCount = 0;

  constructor(parts: RewriterParts, frozen: FrozenTree, folder: Inode) {
    this.#parts = parts;
    this.#frozen = frozen;
    this.#folder = folder;
  }

  /** Containers from `firstNew` on count as new. */
  async run(policy: RewritePolicy, firstNew: ContainerId): Promise<{ rewrittenBytes: number; extentCount: number }> {
    const { surveys } = this.#parts;
    const survey = await this.#survey(firstNew);
    const { select, emergingSparse = [], combedBytes } = policy.plan(survey);
    if (select) await this.#rewriteAll(select);

    const known = surveys.of(this.#folder.ino);
    surveys.set(this.#folder.ino, {
      ...known,
      sparse: new Set(emergingSparse),
      fragmented: fragmentedContainers(survey, known.fragmented),
      changedBytes: 0,
      combedBytes: combedBytes?.() ?? known.combedBytes,
    });
    debug('%d bytes rewritten, %d containers still sparse', this.#rewrittenBytes, emergingSparse.length);
    return { rewrittenBytes: this.#rewrittenBytes, extentCount: this.#extentCount };
  }

  async #survey(firstNew: ContainerId): Promise<Survey> {
    const { config, layouts, packer, surveys } = this.#parts;
    const usage = new Usage();
    let referencedBytes = 0;
    for (const batch of inBatches(this.#extents(), EXTENTS_PER_BATCH)) {
      for (const { run, skip, length } of batch.flatMap(storedParts)) usage.addPart(run, skip, length);
      referencedBytes += totalLength(batch);
      this.#extentCount += batch.length;
      await this.#slice.yieldIfSpent();
    }
    const containers = new Map<ContainerId, ContainerUse>();
    let newBytes = 0;
    for (const [id, { bytes: usedBytes, masks }] of usage.containers) {
      if (isOrdinary(id) && id >= firstNew) newBytes += usedBytes;
      const layout = isOrdinary(id) && !packer.isUnstored(id) ? await layouts.load(id) : undefined;
      const frames = masks.flatMap((_, number) => number);
      if (layout)
        containers.set(id, {
          layout,
          rawBytes: totalBytes(layout, 'rawBytes'),
          usedBytes,
          frames,
          isNew: id >= firstNew,
        });
      await this.#slice.yieldIfSpent();
    }
    const { containerBytes, seekBytes } = config;
    const { sparse: inheritedSparse, combedBytes } = surveys.of(this.#folder.ino);
    return {
      containers,
      totalBytes: referencedBytes,
      newBytes,
      inheritedSparse,
      combedBytes,
      containerBytes,
      seekBytes,
    };
  }

  /** In read order. */
  *#extents(): Generator<LiveExtent> {
    for (const { ino, content } of this.#frozen.filesBelow(this.#folder)) {
      for (const { offset, source, skip, length } of content?.extents.between(0, content.size) ?? []) {
        if (isRun(source)) yield { ino, offset, run: source, skip, length };
      }
    }
  }

  async #rewriteAll(select: Selector): Promise<void> {
    const stretchBytes = STRETCH_CONTAINERS * this.#parts.config.containerBytes;
    let stretch: LiveExtent[] = [];
    let bytes = 0;
    // A whole stretch takes too long to gather without a pause for the mount.
    for (const batch of inBatches(this.#extents(), EXTENTS_PER_BATCH)) {
      for (const extent of batch) {
        stretch.push(extent);
        if ((bytes += extent.length) < stretchBytes && stretch.length < MAX_STRETCH_EXTENTS) continue;
        await this.#rewriteStretch(select, stretch);
        [stretch, bytes] = [[], 0];
      }
      await this.#slice.yieldIfSpent();
    }
    await this.#rewriteStretch(select, stretch);
  }

  async #rewriteStretch(select: Selector, stretch: readonly LiveExtent[]): Promise<void> {
    const references = stretch.map(storedParts);
    const picked = new Set(select(references.flat()));
    for (const [position, parts] of references.entries()) {
      // A base comes after its delta.
      const last = parts.findLast((part) => picked.has(part));
      if (last) await this.#rewrite(defined(stretch[position]), last.isBase);
    }
  }

  async #rewrite(extent: LiveExtent, dropsBase: boolean): Promise<void> {
    const { log, packer, tree } = this.#parts;
    let chunks: WholeChunk[];
    try {
      chunks = await this.#parts.chunks.wholeChunks(extent.run, extent.skip, extent.length);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      return log.problem(`not rewriting damaged data: ${error.message}`);
    }
    await packer.waitForRoom();
    const pieces: Piece[] = [];
    for (const chunk of chunks)
      appendPiece(pieces, { run: this.#copy(chunk, dropsBase), skip: chunk.skip, length: chunk.length });
    relocateExtent(tree, extent, pieces);
    await this.#slice.yieldIfSpent();
  }

  /** Storing a delta whole takes about the room that a copy of its base would, and ends the need for both. */
  #copy({ run, stored, bytes, fingerprint }: WholeChunk, dropsBase: boolean): Run {
    const { chunkIndex, chunkWriter } = this.#parts;
    const known = chunkIndex.find('data', chunkWriter.keyOf(this.#folder.ino, fingerprint));
    const isCopied = known && this.#copies.has(known.container) && !(dropsBase && known.delta);
    let copy = isCopied ? chunkWriter.reuse(known, bytes.length, fingerprint) : undefined;
    if (copy === undefined) {
      copy = chunkWriter.storeData(
        this.#folder.ino,
        bytes,
        fingerprint,
        run.delta && !dropsBase ? decodeDelta(stored) : undefined,
      );
      this.#copies.add(copy.container);
      this.#rewrittenBytes += storedLength(copy);
    }
    return copy;
  }
}
