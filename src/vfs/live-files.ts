import type { FilePart } from '../live/file-content.js';
import type { Inode } from '../live/inode.js';
import { MAX_FILE_BYTES } from '../snapshot/metadata.js';
import { holePiece } from '../snapshot/piece.js';
import { MIB } from '../util/bytes.js';
import { PosixError } from '../util/errors.js';
import { dropPrivileges } from './live-attributes.js';
import type { LiveContext } from './live-context.js';
import { contentOf } from './live-view.js';
import type { Change } from './observer.js';
import type { Caller, NodeId } from './types.js';

/** One copy stops at these, so that it holds up no other request. The caller asks again for the rest. */
const MAX_COPIED_PARTS = 8192;
const MAX_COPIED_LOOSE_BYTES = 4 * MIB;
const REFERENCE_BYTES = 40;

export interface AllocateOptions {
  /** Make the range read as zeros. */
  readonly zero: boolean;
  readonly keepSize: boolean;
}

function changeAt(file: Inode, offset: number): Change {
  return offset < contentOf(file).size ? 'overwritten' : 'extended';
}

/** Opens and changes the contents of live files. */
export class LiveFiles {
  readonly #context: LiveContext;

  constructor(context: LiveContext) {
    this.#context = context;
  }

  /** An open file keeps its contents even when its last name goes. */
  open(inode: Inode, isWritable: boolean): void {
    inode.openCount++;
    if (isWritable) this.#context.observer.opened(inode);
    this.#context.tree.inodes.updateResidence(inode);
  }

  release(node: NodeId, wasWritable: boolean): void {
    const inode = this.#context.inode(node);
    if (--inode.openCount === 0) inode.promisedBytes = 0;
    if (wasWritable) this.#context.observer.released(inode);
    if (wasWritable) this.#context.parts.absorber.afterClose(inode);
    if (inode.isGone) this.#context.tree.inodes.markDirty(inode);
    this.#context.tree.inodes.updateResidence(inode);
  }

  write(caller: Caller, node: NodeId, offset: number, data: Buffer, clearSetId = false): void {
    const inode = this.#fileToChange(node, offset + data.length, data.length);
    if (data.length === 0) return;
    const change = changeAt(inode, offset);
    this.#context.parts.absorber.write(inode, offset, data);
    this.#modified(inode, caller, clearSetId, change);
  }

  /** fallocate(2). Room cannot be set aside for data that is yet to be deduplicated, so new ranges are holes. */
  allocate(caller: Caller, node: NodeId, offset: number, length: number, { zero, keepSize }: AllocateOptions): void {
    const inode = this.#fileToChange(node, keepSize && zero ? 0 : offset + length, undefined);
    const content = contentOf(inode);
    const change = changeAt(inode, offset);
    const end = keepSize ? Math.min(offset + length, content.size) : offset + length;
    if (zero && offset < end) content.writePiece(offset, holePiece(end - offset));
    if (end > content.size) content.truncate(end);
    // rsync asks for a byte too many, and cuts it off again only if `st_blocks` shows that it has got the room.
    inode.promisedBytes = zero && keepSize ? 0 : inode.promisedBytes + length;
    this.#modified(inode, caller, caller.uid !== 0, change);
  }

  /** Writes the first of `parts` by reference, and returns how many bytes that was. */
  writeParts(caller: Caller, node: NodeId, offset: number, parts: Iterable<FilePart>): number {
    // Taken before any is written, because they may come from this very file.
    const taken: FilePart[] = [];
    let length = 0;
    let looseBytes = 0;
    for (const part of parts) {
      taken.push(part);
      length += part.length;
      if (Buffer.isBuffer(part)) looseBytes += part.length;
      if (taken.length === MAX_COPIED_PARTS || looseBytes >= MAX_COPIED_LOOSE_BYTES) break;
    }
    const inode = this.#fileToChange(node, offset + length, looseBytes + taken.length * REFERENCE_BYTES);
    if (length === 0) return 0;
    const change = changeAt(inode, offset);
    let position = offset;
    for (const part of taken) {
      if (Buffer.isBuffer(part)) this.#context.parts.absorber.write(inode, position, part);
      else contentOf(inode).writePiece(position, part);
      position += part.length;
    }
    this.#modified(inode, caller, caller.uid !== 0, change);
    return length;
  }

  #fileToChange(node: NodeId, end: number, growthBytes: number | undefined): Inode {
    const inode = this.#context.inodeToChange(node, growthBytes);
    contentOf(inode);
    if (end > MAX_FILE_BYTES) throw new PosixError('EFBIG');
    return inode;
  }

  #modified(inode: Inode, caller: Caller, clearSetId: boolean, change: Change): void {
    dropPrivileges(inode, caller, clearSetId);
    inode.mtime = this.#context.now();
    this.#context.changed(inode, caller, change);
  }
}
