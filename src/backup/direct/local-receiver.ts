import type { OutsideCache } from '../../live/outside-cache.js';
import { measureWanted } from '../../send/inventory.js';
import { encodeMisfits, HEADROOM_BYTES } from '../../send/parcel.js';
import type { Receiver, TreeStart } from '../../send/receiver.js';
import { SerialQueue } from '../../util/async.js';
import { MIB } from '../../util/bytes.js';
import { defined, UserError } from '../../util/errors.js';
import { NO_NAME, type RawName } from '../../util/raw-name.js';
import type { BackupParts } from '../parts.js';
import { Comparison, type ComparisonParts } from './comparison.js';
import { Mirror, type MirrorParts } from './mirror.js';
import { Unpacking, type UnpackingParts } from './unpacking.js';

const NAMES_PER_STEP = 1024;
/** Taking these takes about as long as a checkpoint. */
const LAST_BYTES = 48 * MIB;

export type ReceiverParts = ComparisonParts & MirrorParts & UnpackingParts & Pick<BackupParts, 'catalog'>;

/** The receiver itself, in the process that has the index. */
export class LocalReceiver implements Receiver {
  readonly mirror: Mirror;
  readonly #parts: ReceiverParts;
  readonly #rootName: RawName;
  readonly #cache: OutsideCache;
  /** For all but parcels, which have their own order. */
  readonly #turns = new SerialQueue();
  #unpacking: Unpacking | undefined;
  /** For a tree without inventories: the folders that it has. */
  #folders: Set<number> | undefined;
  #wantsAll = false;
  /** About how much of what it has asked for is still to come. */
  #awaitedBytes = 0;
  #isStopped = false;

  /** `rootName` is that of the top-level folder. */
  constructor(parts: ReceiverParts, rootName: RawName, cache: OutsideCache) {
    this.#parts = parts;
    this.#rootName = rootName;
    this.#cache = cache;
    this.mirror = new Mirror(parts, rootName, cache);
  }

  start({ hasInventories, wantsAll = false }: TreeStart): Promise<{ isEmpty: boolean }> {
    return this.#inTurn(async () => {
      const { catalog, tree } = this.#parts;
      await this.#unpacking?.end();
      this.#wantsAll = wantsAll;
      const unpacking = (this.#unpacking = new Unpacking(this.#parts, this.mirror, hasInventories));
      const folders = (this.#folders = hasInventories ? undefined : new Set());
      this.mirror.startTree(
        folders && {
          onFolder: (ino) => folders.add(ino),
          onDisplaced: (ino) => (ino >= unpacking.firstNewIno || folders.has(ino)) && unpacking.noteDisplaced(),
        },
      );
      const liveCount = tree.datasetFolder(this.#rootName)?.directory?.entryCount;
      return { isEmpty: !liveCount && !catalog.histories.latest(this.#rootName)?.record.root.body.descendants };
    });
  }

  compare(inventories: Buffer): Promise<Buffer> {
    return this.#inTurn(async () => {
      const wanted = await new Comparison(this.#parts, this.mirror, this.#wantsAll).run(inventories);
      this.#awaitedBytes += measureWanted(wanted).bytes;
      return wanted;
    });
  }

  async unpack(items: Buffer, data: Buffer): Promise<Buffer> {
    this.#assertRunning();
    this.#awaitedBytes = Math.max(0, this.#awaitedBytes - (data.length - HEADROOM_BYTES));
    if (this.#awaitedBytes > 0 && this.#awaitedBytes < LAST_BYTES) this.#parts.checkpointer.expectCommit();
    return encodeMisfits(await defined(this.#unpacking).add(items, data));
  }

  /** Afterwards the folder equals the tree, also through the mount. `commit` then gets its inode number. */
  finish<Report>(commit: (folder: number) => Promise<Report>): Promise<Report> {
    return this.#inTurn(async () => {
      const unpacking = defined(this.#unpacking);
      this.#unpacking = undefined;
      if (!(await unpacking.end())) throw new Error('a part of the tree has not arrived');
      if (this.#folders) await this.#removeOld(unpacking.firstNewIno, this.#folders);
      await this.#cache.settled();
      return commit(this.mirror.top.ino);
    });
  }

  /** Refuses further calls, and waits for those that are under way. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#turns.idle();
    await this.#unpacking?.end();
    await this.#cache.settled();
  }

  #assertRunning(): void {
    if (this.#isStopped)
      throw new UserError('FAILED', 'the volume was unmounted meanwhile, so no snapshot is made', 'run this again');
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    return this.#turns.run(() => {
      this.#assertRunning();
      return task();
    });
  }

  async #removeOld(firstNewIno: number, folders: ReadonlySet<number>): Promise<void> {
    const { tree } = this.#parts;
    for (const ino of [this.mirror.top.ino, ...folders]) {
      for (let after: RawName | undefined = NO_NAME; after !== undefined;) {
        await this.mirror.pause();
        const folder = tree.inodes.find(ino);
        if (folder === undefined) break;
        const names: RawName[] = tree.entries.namesAfter(folder, after, NAMES_PER_STEP);
        const isOld = (child = Infinity): boolean => child < firstNewIno && !folders.has(child);
        for (const name of names.filter((own) => isOld(tree.entries.find(folder, own))))
          await this.mirror.remove(ino, name);
        after = names.length < NAMES_PER_STEP ? undefined : names.at(-1);
      }
    }
  }
}
