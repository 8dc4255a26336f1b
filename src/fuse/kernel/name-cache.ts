import { write } from 'node:fs';
import { constants } from 'node:os';
import type { OutsideCache } from '../../live/outside-cache.js';
import { SerialQueue } from '../../util/async.js';
import type { RawName } from '../../util/raw-name.js';
import { NOTIFICATION } from '../protocol.js';
import type { PageCache } from './page-cache.js';
import { Reply } from './reply.js';

const MAX_WAITING_NAMES = 8192;

/** Tells the kernel of names that have changed. That waits for their folder's lock, so another thread does it. */
export class NameCache implements OutsideCache {
  readonly #device: number;
  readonly #pageCache: PageCache;
  readonly #message = new Reply();
  readonly #queue = new SerialQueue();
  #waitingCount = 0;
  #isStopped = false;

  constructor(device: number, pageCache: PageCache) {
    this.#device = device;
    this.#pageCache = pageCache;
  }

  /** Until this has resolved, the device must stay open and be served. */
  get sending(): Promise<void> | undefined {
    return this.#waitingCount > 0 ? this.settled() : undefined;
  }

  outdateName(folder: number, name: RawName): void {
    // The kernel has no names in a folder that it does not know.
    if (this.#isStopped || this.#pageCache.dropAttributes(folder) === -constants.errno.ENOENT) return;
    this.#waitingCount++;
    void this.#queue.run(async () => {
      if (!this.#isStopped) await this.#send(folder, name);
      this.#waitingCount--;
    });
  }

  outdateAttributes(ino: number): void {
    if (!this.#isStopped) this.#pageCache.dropAttributes(ino);
  }

  backPressure(): Promise<unknown> | undefined {
    return this.#waitingCount > MAX_WAITING_NAMES ? this.settled() : undefined;
  }

  settled(): Promise<void> {
    return this.#queue.idle();
  }

  stop(): void {
    this.#isStopped = true;
  }

  /** It fails if the kernel does not have the name, which is as good. */
  #send(folder: number, name: RawName): Promise<void> {
    this.#message.startNotification().int64(folder).uint32(name.length).uint32(0).name(name).zeros(1);
    const message = this.#message.copy(NOTIFICATION.invalidateEntry);
    return new Promise((resolve) => write(this.#device, message, () => resolve()));
  }
}
