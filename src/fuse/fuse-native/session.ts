import { closeSync, existsSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import createDebug from 'debug';
import type Fuse from 'fuse-native';
import type { Signal } from 'fuse-native';
import { socketPair, watchReadable } from '../../native/addon.js';
import { explainLoadFailure, reinstallAdvice } from '../../native/load-failure.js';
import { REPAIRED_FUSE_FOLDER } from '../../native/places.js';
import { ignore } from '../../util/async.js';
import { PosixError, UserError } from '../../util/errors.js';
import type { Vfs } from '../../vfs/vfs.js';
import { needsPermissionChecks, openDevice } from '../device.js';
import { GENERATION, type MountOptions, type Session } from '../driver.js';
import { CHANGING_OPCODES } from '../protocol.js';
import { Request } from '../request.js';
import { unmount } from '../unmount.js';
import { attributeOperations } from './attribute-operations.js';
import { fileOperations } from './file-operations.js';
import { expiringCache, NAME_SECONDS } from './name-cache.js';
import { nameOperations } from './name-operations.js';
import type { Operation, Outcome } from './operation.js';
import { Paths } from './paths.js';

const debug = createDebug('varve:fuse-native');

const KEPT_REQUEST_BYTES = 1024;

/** libfuse gives each name of a file its own kernel inode, so cached attributes would go stale under a hard link. */
const LIBFUSE_OPTIONS = ['use_ino', 'big_writes', 'attr_timeout=0', `entry_timeout=${NAME_SECONDS}`];

export async function loadRepairedPackage(): Promise<typeof Fuse> {
  if (process.arch !== 'x64') throw new UserError('UNSUPPORTED', 'fuse-native is for x64 only', 'use --driver kernel');
  if (!existsSync(join(REPAIRED_FUSE_FOLDER, 'build/Release/fuse.node'))) {
    throw new UserError(
      'FAILED',
      'the repair of fuse-native is not built, and without it times and names get changed',
      `${reinstallAdvice()}, or use --driver kernel`,
    );
  }
  process.env.FUSE_NATIVE_PREBUILD = REPAIRED_FUSE_FOLDER;
  try {
    return (await import('fuse-native')).default;
  } catch (error) {
    const { cause, fix } = explainLoadFailure(error);
    throw new UserError('FAILED', `the repaired fuse-native does not load: ${cause}`, `${fix}, or use --driver kernel`);
  }
}

/** libfuse's threads read the device, and fuse-native brings each call to this thread. */
class FuseNativeSession implements Session {
  readonly ended: Promise<void>;
  readonly cache = expiringCache();
  readonly #vfs: Vfs;
  readonly #fuse: Fuse;
  /** Undefined once libfuse's threads are gone. Until then it keeps the process alive, as they call into it. */
  #lifeline: { descriptor: number; stopWatching: () => void } | undefined;
  #markEnded: () => void = ignore;
  #isClosed = false;
  /** Set just before each operation starts. */
  #threadMemory: Buffer = Buffer.alloc(0);

  constructor(Package: typeof Fuse, vfs: Vfs, device: number, enforcesAcls: boolean) {
    const paths = new Paths(vfs);
    const operations = {
      ...nameOperations(vfs, paths),
      ...attributeOperations(vfs, paths),
      ...fileOperations(vfs, paths),
    };
    const [ours, lifeline] = socketPair();
    const options = [
      ...LIBFUSE_OPTIONS,
      `device=${device}`,
      `lifeline=${lifeline}`,
      `enforce_acls=${+enforcesAcls}`,
      `generation=${GENERATION}`,
    ];

    // The package must leave the mount point alone: it would stat it while nobody serves, and give it to a shell.
    Package.unmount = (_, done) => done(null);
    this.#fuse = new Package('/', operations, { timeout: false });
    this.#fuse._fuseOptions = () => `-o${options.join(',')}`;
    this.#fuse._handlers = this.#fuse._handlers.map((handler) => (threadMemory, ...args) => {
      this.#threadMemory = threadMemory;
      handler(threadMemory, ...args);
    });
    for (const [name, operation] of Object.entries(operations)) {
      this.#fuse[`_op_${name}`] = (signal, ...args) => void this.#serve(name, operation, signal, args);
    }

    this.#vfs = vfs;
    this.#lifeline = { descriptor: ours, stopWatching: watchReadable(ours, () => this.#onThreadsGone()) };
    this.ended = new Promise<void>((resolve) => (this.#markEnded = resolve));
  }

  async start(): Promise<void> {
    try {
      await Promise.race([promisify(this.#fuse.mount.bind(this.#fuse))(), this.ended]);
    } catch (error) {
      this.#onThreadsGone();
      throw error;
    }
  }

  /** Whoever still uses the volume gets errors from now on. */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      if (this.#lifeline) writeSync(this.#lifeline.descriptor, '.');
    } catch {
      // The threads have stopped by themselves.
    }
    this.#fuse.unmount(ignore);
    this.#markEnded();
  }

  #onThreadsGone(): void {
    if (this.#lifeline === undefined) return;
    this.#lifeline.stopWatching();
    closeSync(this.#lifeline.descriptor);
    this.#lifeline = undefined;
    this.close();
  }

  async #serve(name: string, operation: Operation, signal: Signal, args: never[]): Promise<void> {
    const memory = this.#threadMemory;
    const request = new Request(memory, new DataView(memory.buffer, memory.byteOffset), KEPT_REQUEST_BYTES);
    debug('%s %o', name, args[0]);
    let outcome: Outcome;
    try {
      if (this.#isClosed) throw new PosixError('ENOTCONN');
      outcome = await operation(request, ...args);
      if (CHANGING_OPCODES.has(request.opcode)) await this.#vfs.backPressure();
    } catch (error) {
      outcome = -this.#vfs.errnoFor(request, error);
    }
    if (Array.isArray(outcome)) return signal(0, ...outcome);

    // The binding takes back the memory that it lent, and aborts if it is not where it expects it.
    const lent = (args as unknown[]).find((arg) => Buffer.isBuffer(arg))?.buffer;
    signal(outcome ?? 0, ...(lent ? [lent, lent] : []));
  }
}

export async function mountFuseNativeDriver(vfs: Vfs, options: MountOptions): Promise<Session> {
  const Package = await loadRepairedPackage();
  const session = new FuseNativeSession(Package, vfs, await openDevice(options), needsPermissionChecks(options));
  try {
    await session.start();
    return session;
  } catch (error) {
    await unmount(options.mountPoint, { lazy: true });
    throw error;
  }
}
