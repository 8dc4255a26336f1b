import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { performance } from 'node:perf_hooks';
import createDebug from 'debug';
import { readRequest, systemError, watchReadable } from '../../native/addon.js';
import { ignore, type Eventually } from '../../util/async.js';
import { KIB } from '../../util/bytes.js';
import { describeError, toError } from '../../util/errors.js';
import type { Vfs } from '../../vfs/vfs.js';
import { needsPermissionChecks, openDevice } from '../device.js';
import type { MountOptions, Session } from '../driver.js';
import { CHANGING_OPCODES, MAX_WRITE_BYTES, Opcode } from '../protocol.js';
import { Request } from '../request.js';
import { unmount } from '../unmount.js';
import { attributeHandlers } from './attribute-handlers.js';
import { CoreSplit } from './core-split.js';
import { fileHandlers } from './file-handlers.js';
import { negotiate, type Connection } from './init.js';
import { NameCache } from './name-cache.js';
import { nameHandlers } from './name-handlers.js';
import { PageCache } from './page-cache.js';
import { Reply, type Answer, type Handlers } from './reply.js';

const debug = createDebug('varve:fuse');
const { EAGAIN, EINTR, ENODEV, ENOENT, ENOSYS } = constants.errno;

/** How long to poll for the caller's next request before going to sleep. */
const POLL_MICROSECONDS = 300;
/** The next such write takes a while to fill, which is better spent on storing this one. */
const MIN_LARGE_WRITE_BYTES = 256 * KIB;
/** How long to serve requests before timers, workers and disk reads get their turn. */
const TURN_MS = 1;

/** Serves `/dev/fuse` on the main thread. Most requests are answered before the next is read. */
class KernelSession implements Session {
  readonly ready: Promise<void>;
  readonly ended: Promise<void>;
  readonly cache: NameCache;
  readonly #vfs: Vfs;
  readonly #device: number;
  readonly #handlers: Handlers;
  readonly #pageCache: PageCache;
  readonly #input = Buffer.alloc(MAX_WRITE_BYTES + 4 * KIB);
  readonly #inputView = new DataView(this.#input.buffer);
  readonly #reply = new Reply();
  readonly #coreSplit = new CoreSplit();
  readonly #held = new Map<number, () => void>();
  readonly #stopWatching: () => void;
  #markEnded: () => void = ignore;
  #isClosed = false;

  constructor(vfs: Vfs, device: number, checksPermissions: boolean) {
    const connection: Connection = { flags: 0, flags2: 0, checksPermissions };
    let init: Handlers[Opcode.Init];
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
    this.ready = new Promise((resolve, reject) => {
      void this.ended.then(resolve);
      init = (request) => {
        try {
          return negotiate(request, connection);
        } catch (error) {
          return reject(toError(error));
        } finally {
          resolve();
        }
      };
    });
    this.#vfs = vfs;
    this.#device = device;
    this.#pageCache = new PageCache(vfs, device);
    this.cache = new NameCache(device, this.#pageCache);
    this.#handlers = {
      [Opcode.Init]: init,
      ...nameHandlers(vfs),
      ...attributeHandlers(vfs, connection, this.#pageCache),
      ...fileHandlers(vfs, connection, this.#pageCache),
    };
    this.#stopWatching = watchReadable(device, () => this.#serve());
  }

  close(): void {
    if (this.#isClosed) return;
    this.#pageCache.stop();
    this.cache.stop();
    const sending = this.#pageCache.sending ?? this.cache.sending;
    if (sending) return void sending.then(() => this.close());
    this.#isClosed = true;
    this.#stopWatching();
    this.#coreSplit.stop();
    closeSync(this.#device);
    this.#markEnded();
  }

  #serve(): void {
    const turnEndsAt = performance.now() + TURN_MS;
    let pollMicroseconds = 0;
    do {
      const length = readRequest(this.#device, this.#input, pollMicroseconds);
      if (length < 0) return this.#readFailed(-length);
      const request = new Request(this.#input, this.#inputView, length);
      const isAnswered = this.#dispatch(request);
      this.#workAhead(request);
      // A caller that is waiting sends nothing more, and its answer needs the event loop.
      pollMicroseconds = isAnswered && length < MIN_LARGE_WRITE_BYTES ? POLL_MICROSECONDS : 0;
    } while (performance.now() < turnEndsAt);
  }

  /** A reader is busy for a while after opening a file, and after the empty reply that ends a listing. */
  #workAhead({ opcode, node }: Request): void {
    try {
      if (opcode === Opcode.Open) this.#pageCache.workAhead();
      const endsListing = opcode === Opcode.Readdirplus && this.#reply.bodyLength === 0;
      if (endsListing) this.#vfs.prepareNextFolder(node);
    } catch (error) {
      // The reader meets the same failure when it gets there, and is told then.
      debug('not working ahead: %s', describeError(error));
    }
  }

  #readFailed(errno: number): void {
    if (errno === EAGAIN || errno === EINTR || errno === ENOENT) return;
    if (errno !== ENODEV) this.#vfs.log.problem(`reading /dev/fuse failed: ${systemError(-errno).message}`);
    this.close();
  }

  /** Returns whether the request is done with. */
  #dispatch(request: Request): boolean {
    const { opcode } = request;
    if (debug.enabled) debug('%s node %d', Opcode[opcode] ?? opcode, request.node);
    // Node ids need no release, and these two get no reply.
    if (opcode === Opcode.Forget || opcode === Opcode.BatchForget) return true;
    if (opcode === Opcode.Interrupt) return this.#stopHolding(request.uint64(0));
    const handler = this.#handlers[opcode];
    let answer: Eventually<Answer>;
    try {
      if (handler === undefined) return this.#send(request, undefined, ENOSYS);
      answer = handler(request);
    } catch (error) {
      return this.#send(request, undefined, this.#vfs.errnoFor(request, error));
    }
    const pressure = CHANGING_OPCODES.has(opcode) ? this.#afterChange(opcode) : undefined;
    if (pressure === undefined && !(answer instanceof Promise)) return this.#send(request, answer);
    Promise.all([answer, pressure && this.#hold(request, pressure)]).then(
      ([late]) => this.#send(request, late),
      (error) => this.#send(request, undefined, this.#vfs.errnoFor(request, error)),
    );
    return false;
  }

  /** Returns what the reply must wait for. */
  #afterChange(opcode: Opcode): Promise<unknown> | undefined {
    if (opcode !== Opcode.Write) this.#coreSplit.noteChange();
    const pressure = this.#vfs.backPressure();
    if (pressure) this.#coreSplit.noteWait();
    return pressure;
  }

  /** The change is made, and only its reply waits. A signal ends that, or Ctrl-C would do nothing during an outage. */
  #hold({ uniqueLow, uniqueHigh }: Request, pressure: Promise<unknown>): Promise<void> {
    const unique = uniqueLow + uniqueHigh * 2 ** 32;
    return new Promise<void>((resolve) => {
      this.#held.set(unique, resolve);
      void pressure.then(() => this.#stopHolding(unique));
    });
  }

  #stopHolding(unique: number): true {
    this.#held.get(unique)?.();
    this.#held.delete(unique);
    return true;
  }

  #send(request: Request, answer: Answer, errno = 0): true {
    if (this.#isClosed) return true;
    let result: number;
    try {
      result = this.#reply.send(this.#device, request, answer, errno);
    } catch (error) {
      result = this.#reply.send(this.#device, request, undefined, this.#vfs.errnoFor(request, error));
    }
    // ENOENT means that the request was given up, as all are at an unmount.
    if (result < 0 && result !== -ENOENT && result !== -ENODEV) {
      this.#vfs.log.problem(`the kernel refused a reply to ${Opcode[request.opcode]}: ${systemError(result).message}`);
    }
    return true;
  }
}

export async function mountKernelDriver(vfs: Vfs, options: MountOptions): Promise<Session> {
  const session = new KernelSession(vfs, await openDevice(options), needsPermissionChecks(options));
  try {
    await session.ready;
    return session;
  } catch (error) {
    session.close();
    await unmount(options.mountPoint, { lazy: true });
    throw error;
  }
}
