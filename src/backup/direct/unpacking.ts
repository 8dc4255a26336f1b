import { constants } from 'node:fs';
import type { Run } from '../../container/run.js';
import type { Ingested, Request } from '../../dedup/ingester.js';
import { isRun } from '../../live/extent.js';
import type { Inode } from '../../live/inode.js';
import { driftOf } from '../../live/previous-versions.js';
import type { Stamp } from '../../send/inventory.js';
import { HEADROOM_BYTES, readItems, type EntryFacts, type Item, type Misfit, type Place } from '../../send/parcel.js';
import { isDirectory, isRegularFile, isSameTime, NO_XATTRS, timestampOf } from '../../snapshot/metadata.js';
import { ignore, SerialQueue } from '../../util/async.js';
import { MIB, totalLength } from '../../util/bytes.js';
import { defined, UserError } from '../../util/errors.js';
import { copyInto, copyOf } from '../../util/memory-pool.js';
import { joinNames, NO_NAME, type RawName } from '../../util/raw-name.js';
import type { BackupParts } from '../parts.js';
import type { Mirror } from './mirror.js';

const TOP: Place = { folder: NO_NAME, name: NO_NAME };
const NO_BYTES = Buffer.alloc(0);
const ITEM_BYTES = 100;
const ADMITTED_AHEAD_BYTES = 24 * MIB;
const EPOCH = timestampOf(0);
const UNFINISHED_FILE = { mode: constants.S_IFREG, uid: 0, gid: 0, mtime: EPOCH, atime: EPOCH, xattrs: NO_XATTRS };

export type UnpackingParts = Pick<BackupParts, 'absorber' | 'clock' | 'gate' | 'ingester' | 'tree'>;

/** Puts the parcels of one tree into a mirror. Their bytes are cut where they lie, and a file gets its name when whole. */
export class Unpacking {
  /** Lower numbers were there before. */
  readonly firstNewIno: number;
  readonly #parts: UnpackingParts;
  readonly #mirror: Mirror;
  readonly #hasStamps: boolean;

  // Parcels start in turn, are cut side by side, and are placed in turn.
  readonly #starting = new SerialQueue();
  readonly #inFlight = new Set<Promise<unknown>>();
  #bytesInFlight = 0;
  #admittedBytes = 0;
  #startedCount = 0;
  #startPlace = TOP;
  /** The end of the last parcel, where no cut could be made without the bytes after it. */
  #tail: Promise<Buffer> | Buffer = NO_BYTES;

  #placedCount = 0;
  #place = TOP;
  /** It has no name yet, and counts as open so that nothing frees its chunks. */
  #file: Inode | undefined;
  #misfits: Misfit[] = [];

  constructor(parts: UnpackingParts, mirror: Mirror, hasStamps: boolean) {
    this.#parts = parts;
    this.#mirror = mirror;
    this.#hasStamps = hasStamps;
    this.firstNewIno = parts.tree.nextIno;
  }

  add(items: Buffer, data: Buffer): Promise<Misfit[]> {
    const number = this.#startedCount++;
    const placing = this.#starting.run(() => this.#start(readItems(items), data, number)).then(({ placed }) => placed);
    const ended: Promise<unknown> = placing.catch(ignore).then(() => this.#inFlight.delete(ended));
    this.#inFlight.add(ended);
    return placing;
  }

  noteDisplaced(): void {
    this.#misfits.push({ ...this.#place, kind: 'displaced' });
  }

  /** Waits for the parcels that are under way. Returns whether all were placed, with no file left unfinished. */
  async end(): Promise<boolean> {
    await Promise.all(this.#inFlight);
    const isWhole = this.#placedCount === this.#startedCount && this.#file === undefined;
    this.#closeFile();
    return isWhole;
  }

  async #start(items: readonly Item[], data: Buffer, number: number): Promise<{ placed: Promise<Misfit[]> }> {
    const { absorber, ingester } = this.#parts;
    await this.#mirror.pause();
    const tail = items[0]?.kind === 'range' ? await this.#tail : NO_BYTES;
    this.#admit(data.length - HEADROOM_BYTES + ITEM_BYTES * items.length);
    const start = HEADROOM_BYTES - tail.length;
    copyInto(data, start, tail);
    const requests = this.#requestsOf(items, tail.length);
    if (start + totalLength(requests) !== data.length) throw new Error('a parcel does not match its bytes');

    const { undecidedBytes, placed, isMemoryFree } = ingester.ingestInPlace(data, start, requests, (results) => {
      if (number !== this.#placedCount) throw new Error('a parcel before this one has failed');
      const misfits = this.#placeAll(items, requests, results);
      this.#placedCount++;
      return misfits;
    });
    this.#tail = undecidedBytes.then((count) => copyOf(data.subarray(data.length - count)));
    this.#tail.catch(ignore);
    absorber.noteOtherWork(placed);
    this.#bytesInFlight += data.length;
    // The sender uses the memory again once it has the answer.
    return { placed: isMemoryFree.then(() => placed).finally(() => (this.#bytesInFlight -= data.length)) };
  }

  /** A look at the disks takes time. So it asks for several parcels at once, while there is room for that many. */
  #admit(bytes: number): void {
    const hasRoom = (wanted: number): boolean => this.#parts.gate.hasRoomFor(this.#bytesInFlight + wanted);
    if (bytes > this.#admittedBytes) this.#admittedBytes = [bytes + ADMITTED_AHEAD_BYTES, bytes].find(hasRoom) ?? -1;
    if (bytes > this.#admittedBytes)
      throw new UserError('NO_SPACE', "the repository's disk is full", 'free some room, and run this again');
    this.#admittedBytes -= bytes;
  }

  #requestsOf(items: readonly Item[], tailBytes: number): (Request & { offset: number })[] {
    const dataset = this.#mirror.top.ino;
    const requests: (Request & { offset: number })[] = [];
    for (const item of items) {
      if (item.kind === 'at') this.#startPlace = item;
      if (item.kind !== 'range') continue;
      const place = this.#startPlace;
      const before = item === items[0] ? tailBytes : 0;
      const [offset, length] = [item.offset - before, item.length + before];
      const origin = { name: place.name, offset, previous: () => this.#oldRuns(place, offset, offset + length) };
      requests.push({ dataset, offset, length, isFinal: item.isFinal, origin });
    }
    return requests;
  }

  /** The file's previous version still has its name. */
  #oldRuns({ folder, name }: Place, start: number, end: number): Run[] {
    const extents = this.#mirror.find(joinNames(folder, name))?.content?.extents;
    const drift = driftOf(end - start);
    const near = [...(extents?.between(Math.max(0, start - drift), end + drift) ?? [])];
    return near.map(({ source }) => source).filter(isRun);
  }

  /** All in one turn with the claims on their chunks, so that a collection finds each in one or the other. */
  #placeAll(items: readonly Item[], requests: readonly { offset: number }[], results: readonly Ingested[]): Misfit[] {
    const { top } = this.#mirror;
    const made: Inode[] = [];
    let [rangeCount, newBytes] = [0, 0];
    for (const item of items) {
      if (item.kind === 'at') {
        this.#closeFile();
        this.#place = item;
      } else if (item.kind === 'range') {
        const result = defined(results[rangeCount]);
        this.#addPieces(top, defined(requests[rangeCount++]).offset, result);
        newBytes += result.newBytes;
      } else if (item.kind === 'entry') {
        const inode = this.#putEntry(item);
        if (inode) made.push(inode);
      } else if (item.kind === 'absent' || !this.#putLink(item.firstPath, item.stamp)) {
        this.#mirror.removeAtOnce(this.#mirror.folderAt(this.#place.folder).ino, this.#place.name);
      }
    }
    this.#parts.tree.countNewBytes(top.ino, newBytes);
    this.#parts.tree.inodes.retire(made);
    return this.#misfits.splice(0);
  }

  #addPieces(top: Inode, start: number, { pieces }: Ingested): void {
    const { tree } = this.#parts;
    const file = (this.#file ??= tree.allocate(top, UNFINISHED_FILE));
    file.openCount = 1;
    let offset = start;
    for (const piece of pieces) {
      defined(file.content).writePiece(offset, piece);
      offset += piece.length;
    }
    tree.inodes.markDirty(file);
  }

  #closeFile(): void {
    const file = this.#file;
    if (file === undefined) return;
    this.#file = undefined;
    file.openCount = 0;
    this.#parts.tree.inodes.markDirty(file);
  }

  /** Returns the new inode, unless it is a folder. */
  #putEntry({ metadata, stamp, size, rdev, target }: EntryFacts): Inode | undefined {
    const { clock, tree } = this.#parts;
    const { folder: path, name } = this.#place;
    if (isDirectory(metadata.mode)) {
      const folder = this.#mirror.folderAt(name === NO_NAME ? path : joinNames(path, name));
      return void this.#mirror.setMetadata(folder, metadata);
    }
    const folder = this.#mirror.folderAt(path);
    const inode = (isRegularFile(metadata.mode) && this.#file) || tree.allocate(folder, metadata);
    inode.setMetadata(metadata);
    inode.ctime = this.#hasStamps ? stamp.ctime : timestampOf(clock.now());
    inode.sourceIno = stamp.ino;
    inode.rdev = rdev;
    inode.target = target;
    inode.content?.truncate(size);
    this.#mirror.link(folder, name, inode);
    this.#closeFile();
    return inode;
  }

  /** Returns whether the first name still leads to the file that the sender has seen. */
  #putLink(firstPath: RawName, { ino, ctime }: Stamp): boolean {
    const folder = this.#mirror.folderAt(this.#place.folder);
    const file = this.#mirror.find(firstPath);
    const isRight = (own: Inode): boolean =>
      this.#hasStamps ? isSameTime(own.ctime, ctime) && [0, ino].includes(own.sourceIno) : own.ino >= this.firstNewIno;
    const fits = file !== undefined && file.directory === undefined && isRight(file);
    if (fits) this.#mirror.link(folder, this.#place.name, file);
    else this.#misfits.push({ ...this.#place, kind: 'link' });
    return fits;
  }
}
