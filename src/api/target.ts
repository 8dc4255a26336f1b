import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { DaemonClient, DaemonGoneError, type ResultOf } from '../control/client.js';
import { mountOf } from '../control/find-mount.js';
import { dispatch, type DaemonCommands } from '../control/protocol.js';
import type { Hooks } from '../health/hooks.js';
import { readMountTable } from '../os/mount-table.js';
import type { Readers } from '../read/readers.js';
import type { Engine } from '../repository/engine.js';
import type { IndexCommands } from '../repository/index-commands.js';
import type { LockKind } from '../repository/locks.js';
import type { OpenStore, StoreParts, Surroundings } from '../repository/open-store.js';
import type { StoreCommands } from '../repository/store-commands.js';
import type { Parts } from '../repository/wiring.js';
import type { Snapshot } from '../snapshot/history.js';
import { ignore, onAbort, ReadWriteQueue, unlessAborted, type Eventually } from '../util/async.js';
import { SYSTEM_CLOCK } from '../util/clock.js';
import type { OnWarning } from '../util/log.js';
import type { Watcher } from '../util/progress.js';
import { textOf, type CallOptions, type OpenOptions, type Password } from './options.js';

// The engine is loaded late throughout: a call that only talks to the daemon starts faster without it.

/** The store, open for reading in this process. */
export interface Reading extends StoreParts, Readers {
  /** Those that were asked for. A daemon keeps their data meanwhile, even if they are forgotten. */
  readonly snapshots: readonly Snapshot[];
  /** The same for any other, until the result is called. */
  hold(snapshot: Snapshot): Promise<() => void>;
  close(): Promise<void>;
}

/** Takes each call to where the repository is just then: to its daemon, or else into this process. */
export class Target {
  readonly path: string;
  readonly onWarning: OnWarning;
  /** The one that was named. A repository may show in several places. */
  readonly #mountPoint: string | undefined;
  readonly #givenPassword: Password | undefined;
  readonly #hookFolder: string | undefined;
  #password: Promise<string> | undefined;
  #engineAhead: Promise<Engine | undefined> | undefined;
  /** Calls that open the repository here take turns, where its lock would refuse the second. */
  readonly #turns = new ReadWriteQueue();

  private constructor(path: string, mountPoint: string | undefined, { password, onWarning, hooks }: OpenOptions) {
    this.#hookFolder = hooks && resolve(hooks);
    this.path = path;
    this.#mountPoint = mountPoint;
    this.#givenPassword = password;
    this.onWarning = onWarning ?? ((message) => process.emitWarning(message, 'VarveWarning'));
  }

  static async find(given: string, options: OpenOptions): Promise<Target> {
    const { path, mount } = await mountOf(given);
    const target = new Target(mount?.source ?? path, mount?.mountPoint, options);
    // Opening it says best what is wrong.
    if (!mount && !(await import('../repository/location.js')).isRepository(path)) await target.read([], {}, ignore);
    return target;
  }

  /** Undefined unless the repository is mounted. */
  async daemon(): Promise<DaemonClient | undefined> {
    const mounts = (await readMountTable()).filter(({ isVarve, source }) => isVarve && source === this.path);
    const mount = mounts.find(({ mountPoint }) => mountPoint === this.#mountPoint) ?? mounts[0];
    return mount && new DaemonClient(mount, this.onWarning);
  }

  /** Undefined unless the repository is mounted. */
  snapshotFolder(): Promise<string | undefined> {
    return this.inDaemonOr(
      async (daemon) => join(daemon.mount.mountPoint, await daemon.call('snapshotDirectory', [])),
      () => Promise.resolve(undefined),
    );
  }

  /** For while it is not mounted. Undefined if there are none. */
  async hooks(): Promise<Hooks | undefined> {
    if (!this.#hookFolder || !existsSync(this.#hookFolder)) return undefined;
    return new (await import('../health/hooks.js')).Hooks(this.#hookFolder, this.path, this.onWarning);
  }

  /** It needs no password, and no distant store. */
  async id(): Promise<string> {
    return (await import('../repository/location.js')).idOf(this.path);
  }

  /** What it has been opened with in this process, if it is encrypted. */
  get password(): Promise<string> | undefined {
    return this.#password;
  }

  /** For after the repository has been given another password. */
  usePassword(password: string): void {
    this.#password = Promise.resolve(password);
  }

  /** Runs a command that needs the store alone. */
  onStore<Name extends keyof StoreCommands>(
    command: Name,
    args: Parameters<DaemonCommands[Name]>,
    watcher: Watcher,
  ): Promise<ResultOf<Name>> {
    const writes = ['repair', 'addRepairData', 'replaceKey', 'chooseRewrite'].includes(command);
    const locally = async (): Promise<ResultOf<Name>> => {
      const { storeCommands } = await import('../repository/store-commands.js');
      const store = await this.#openStore(writes ? 'exclusive' : 'shared', watcher.signal);
      try {
        if (writes) await store.startWriting();
        return (await dispatch(storeCommands(store, watcher), command, args)) as ResultOf<Name>;
      } finally {
        await store.close();
      }
    };
    return this.inDaemonOr(
      (daemon) => daemon.call(command, args, watcher),
      () => this.#turns.run(writes, locally),
    );
  }

  /** Runs a command that needs the index too. */
  onIndex<Name extends keyof IndexCommands>(
    command: Name,
    args: Parameters<DaemonCommands[Name]>,
    watcher: Watcher,
  ): Promise<ResultOf<Name>> {
    const locally = async (parts: Parts): Promise<ResultOf<Name>> => {
      const { indexCommands } = await import('../repository/index-commands.js');
      return (await dispatch(indexCommands(parts, watcher), command, args)) as ResultOf<Name>;
    };
    return this.inDaemonOr(
      (daemon) => daemon.call(command, args, watcher),
      () => this.withEngine({ readOnly: ['stats', 'du'].includes(command), signal: watcher.signal }, locally),
    );
  }

  /** For a repository that no daemon serves. */
  withEngine<T>(
    { readOnly, signal }: CallOptions & { readOnly: boolean },
    use: (parts: Parts, engine: Engine) => Promise<T>,
  ): Promise<T> {
    return this.#turns.run(true, async () => {
      const ahead = this.#engineAhead;
      this.#engineAhead = undefined;
      const engine = (await ahead) ?? (await this.#openEngine(readOnly, signal));
      try {
        signal?.throwIfAborted();
        return await use(engine.parts, engine);
      } finally {
        await engine.close();
      }
    });
  }

  /**
   * Runs a task that will soon call `withEngine` to write, and make no other call here. The engine is opened meanwhile,
   * unless a daemon has it.
   */
  async openingAhead<T>(signal: AbortSignal | undefined, task: () => Promise<T>): Promise<T> {
    const opening = this.daemon().then((daemon) => (daemon ? undefined : this.#openEngine(false, signal)));
    opening.catch(ignore);
    this.#engineAhead = opening;
    try {
      return await task();
    } finally {
      if (this.#engineAhead === opening) await opening.then((unused) => unused?.close()).catch(ignore);
      this.#engineAhead = undefined;
    }
  }

  /** Reads the store from this process, also beside a daemon. */
  read<T>(names: readonly string[], options: CallOptions, use: (reading: Reading) => Eventually<T>): Promise<T> {
    return this.#turns.run(false, async () => {
      const reading = await this.#startReading(names, options);
      try {
        return await use(reading);
      } finally {
        await reading.close();
      }
    });
  }

  /** As `read`. Nothing waits for it to end, since the loop that takes its items may make other calls. */
  async *iterate<T>(
    names: readonly string[],
    options: CallOptions,
    itemsOf: (reading: Reading) => AsyncIterable<T>,
  ): AsyncGenerator<T> {
    const reading = await this.#turns.run(false, () => this.#startReading(names, options));
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> => (closing ??= reading.close());
    // The caller may never ask for another item.
    const stopListening = onAbort(options.signal, () => void close().catch(ignore));
    try {
      for await (const item of itemsOf(reading)) {
        options.signal?.throwIfAborted();
        yield item;
        options.signal?.throwIfAborted();
      }
    } finally {
      stopListening();
      await close();
    }
  }

  async inDaemonOr<T>(ask: (daemon: DaemonClient) => Promise<T>, locally: () => Promise<T>): Promise<T> {
    const daemon = await this.daemon();
    try {
      if (daemon) return await ask(daemon);
    } catch (error) {
      if (!(error instanceof DaemonGoneError)) throw error;
    }
    return locally();
  }

  #startReading(names: readonly string[], { signal }: CallOptions): Promise<Reading> {
    const start = async (daemon?: DaemonClient): Promise<Reading> => {
      const { newReaders } = await import('../read/readers.js');
      const { findSnapshot } = await import('../snapshot/names.js');
      const { treeKeyOf } = await import('../snapshot/snapshot-record.js');
      const store = await this.#openStore(daemon ? 'none' : 'shared', signal);
      const releases: (() => void)[] = [];
      const close = (): Promise<void> => {
        for (const release of releases) release();
        return store.close();
      };
      try {
        const { parts } = store;
        const snapshots = names.map((name) => findSnapshot(parts.catalog, name));
        const hold = async ({ record }: Snapshot): Promise<() => void> =>
          daemon ? await daemon.acquire('hold', [record.sequence, record.time, treeKeyOf(record)]) : ignore;
        for (const snapshot of snapshots) releases.push(await hold(snapshot));

        return {
          ...parts,
          ...newReaders(parts.store, { seekBytes: parts.config.seekBytes, isDistant: parts.isDistant }),
          snapshots,
          hold,
          close,
        };
      } catch (error) {
        await close();
        throw error;
      }
    };
    return this.inDaemonOr(start, start);
  }

  async #openEngine(readOnly: boolean, signal: AbortSignal | undefined): Promise<Engine> {
    const { openEngine } = await import('../repository/open-engine.js');
    signal?.throwIfAborted();
    return openEngine(this.path, await this.#surroundings(signal), { readOnly, logs: !readOnly, servesMount: false });
  }

  async #openStore(lock: LockKind, signal: AbortSignal | undefined): Promise<OpenStore> {
    const opener = await import('../repository/open-store.js');
    signal?.throwIfAborted();
    // One that writes must be able to tidy up after an abort.
    const options = { lock, signal: lock === 'exclusive' ? undefined : signal };
    const store = await opener.OpenStore.open(this.path, await this.#surroundings(signal), options);
    const { trouble } = store.parts.redundancy;
    if (trouble) this.onWarning(trouble);
    return store;
  }

  #passwordFrom(given: Password): Promise<string> {
    return (this.#password ??= textOf(given).catch((error: unknown) => {
      // The next call asks again.
      this.#password = undefined;
      throw error;
    }));
  }

  async #surroundings(signal: AbortSignal | undefined): Promise<Surroundings> {
    const { RepositoryLog } = await import('../repository/repository-log.js');
    const given = this.#givenPassword;
    const password = given === undefined ? undefined : () => unlessAborted(this.#passwordFrom(given), signal);
    return { log: new RepositoryLog(this.onWarning, SYSTEM_CLOCK), clock: SYSTEM_CLOCK, password };
  }
}
