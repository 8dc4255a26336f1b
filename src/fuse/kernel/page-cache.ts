import { write } from 'node:fs';
import { KIB, MIB, totalLength } from '../../util/bytes.js';
import type { NodeId } from '../../vfs/types.js';
import type { Vfs } from '../../vfs/vfs.js';
import { KERNEL_READ_AHEAD_BYTES } from '../driver.js';
import { NOTIFICATION } from '../protocol.js';
import { Reply } from './reply.js';

const MAX_PUSHED_BYTES = 128 * KIB;
const DROP_STEP_BYTES = 8 * MIB;
/** The reader must still find these. The kernel asks up to two read-aheads ahead, and doubles them for `cat` or `cp`. */
const KEPT_BYTES = 5 * KERNEL_READ_AHEAD_BYTES;

interface OpenFile {
  handles: number;
  /** The range that has been read in order, and that the kernel still holds. */
  start: number;
  end: number;
}

/**
 * Steers the kernel's cache of snapshot files. A small file is pushed before it is read, which saves a read and a
 * stat. What has been read is dropped, so that a restore reuses a few warm pages and evicts nobody else's.
 *
 * Both wait for the pages of any read in flight. So this thread sends them only for a file that nobody has open.
 */
export class PageCache {
  /** The message that another thread is sending. Until it is done, the device must stay open and be served. */
  sending: Promise<void> | undefined;
  /** Call it before the device is closed. */
  readonly stop: () => void;
  readonly #vfs: Vfs;
  readonly #device: number;
  readonly #message = new Reply();
  readonly #files = new Map<NodeId, OpenFile>();
  /** Closed since the last `workAhead`, and still in the kernel's cache. */
  #closed: NodeId | undefined;
  #lastOpened = 0;
  /** The file just opened, if it came right after the one before. */
  #openedInOrder: NodeId | undefined;
  #pushedAhead: NodeId | undefined;

  constructor(vfs: Vfs, device: number) {
    this.#vfs = vfs;
    this.#device = device;
    this.stop = vfs.watchCachedAttributes((node) => this.dropAttributes(node));
  }

  opened(node: NodeId): void {
    if (!this.#vfs.isImmutable(node)) return;
    const file = this.#files.get(node);
    if (file) return void file.handles++;

    this.#files.set(node, { handles: 1, start: 0, end: 0 });
    this.#openedInOrder = node === this.#lastOpened + 1 ? node : undefined;
    this.#lastOpened = node;
    if (node === this.#closed) this.#closed = undefined;
    if (node === this.#pushedAhead || this.#push(node)) this.#vfs.noteWholeRead(node);
    this.#pushedAhead = undefined;
  }

  /** Call it after the reply to an open. While the reader is busy with that file, this gets the next one ready. */
  workAhead(): void {
    this.#dropClosed();
    const next = this.#openedInOrder && this.#vfs.nextInFolder(this.#openedInOrder);
    this.#openedInOrder = undefined;
    if (next && !this.#files.has(next) && this.#push(next)) this.#pushedAhead = next;
  }

  read(node: NodeId, offset: number, length: number): void {
    const file = this.#files.get(node);
    if (file === undefined) return;
    if (offset !== file.end) file.start = offset;
    file.end = offset + length;
    if (file.handles > 1 || this.sending || file.end - file.start < KEPT_BYTES + DROP_STEP_BYTES) return;

    const keptFrom = file.end - KEPT_BYTES;
    const message = this.#describeDrop(node, file.start, keptFrom - file.start).copy(NOTIFICATION.invalidateInode);
    file.start = keptFrom;
    this.sending = new Promise((resolve) =>
      write(this.#device, message, () => {
        this.sending = undefined;
        resolve();
      }),
    );
  }

  released(node: NodeId): void {
    const file = this.#files.get(node);
    if (file === undefined || --file.handles > 0) return;
    this.#files.delete(node);
    this.#dropClosed();
    this.#closed = node;
  }

  /** This touches no page, so it never waits. It returns -ENOENT for a node that the kernel does not have. */
  dropAttributes(node: NodeId): number {
    const noPages = -1;
    return this.#describeDrop(node, noPages, 0).write(this.#device, NOTIFICATION.invalidateInode);
  }

  /** Returns whether the kernel has the file now. If not, it asks for the bytes in the usual way. */
  #push(node: NodeId): boolean {
    const contents = this.#vfs.contentsAtHand(node, MAX_PUSHED_BYTES);
    if (!contents?.length) return false;
    this.#message.startNotification().int64(node).int64(0).uint32(totalLength(contents)).uint32(0);
    return this.#message.write(this.#device, NOTIFICATION.store, contents) >= 0;
  }

  #dropClosed(): void {
    if (this.#closed === undefined) return;
    const toTheEnd = 0;
    this.#describeDrop(this.#closed, 0, toTheEnd).write(this.#device, NOTIFICATION.invalidateInode);
    this.#closed = undefined;
  }

  #describeDrop(node: NodeId, offset: number, length: number): Reply {
    return this.#message.startNotification().int64(node).int64(offset).int64(length);
  }
}
