import { writeFile } from 'node:fs/promises';
import { serveReception } from '../control/channel.js';
import { assertDiskIsMounted } from '../control/fstab.js';
import { Conversation, Grant } from '../control/protocol.js';
import { assertFuseAvailable } from '../fuse/device.js';
import { KERNEL_READ_AHEAD_BYTES, type Driver, type DriverName, type Session } from '../fuse/driver.js';
import { mountKernelDriver } from '../fuse/kernel/session.js';
import { unmount } from '../fuse/unmount.js';
import { noteFailure } from '../health/failed-backups.js';
import { IndexDamageError } from '../index/index-damage.js';
import { NO_OUTSIDE_CACHE } from '../live/outside-cache.js';
import { readMountTable } from '../os/mount-table.js';
import { purge } from '../purge/purge.js';
import type { Engine } from '../repository/engine.js';
import { initRepository } from '../repository/init.js';
import { isRepository } from '../repository/location.js';
import { openEngine, type EngineSurroundings } from '../repository/open-engine.js';
import type { Parts } from '../repository/wiring.js';
import type { Snapshot } from '../snapshot/history.js';
import { ignore, SerialQueue } from '../util/async.js';
import { KIB } from '../util/bytes.js';
import { codeOf, describeError, toError, UserError } from '../util/errors.js';
import { isInside } from '../util/paths.js';
import { nameFromText } from '../util/raw-name.js';
import { Vfs } from '../vfs/vfs.js';
import { AutoCopier } from './auto-copy.js';
import { Borrowings } from './borrowings.js';
import { ControlServer } from './control-server.js';
import { Lookout } from './lookout.js';
import { mountOver, prepareMountPoint } from './mount-point.js';
import { Receptions } from './receptions.js';
import { repositoryCommands } from './repository-commands.js';
import { SnapshotMaker } from './snapshot-maker.js';
import { Upkeep, type UpkeepOptions } from './upkeep.js';

/** After a signal. systemd waits 90 s, and a user less. */
const STOP_LIMIT_MS = { store: 30_000, process: 55_000 };
const DRIVERS: Record<DriverName, Driver> = {
  kernel: mountKernelDriver,
  'fuse-native': async (...args) => (await import('../fuse/fuse-native/session.js')).mountFuseNativeDriver(...args),
};

export interface DaemonOptions extends UpkeepOptions {
  /** Both paths are canonical. */
  readonly repository: string;
  readonly mountPoint: string;
  readonly driver: DriverName;
  readonly create: boolean;
  readonly readOnly: boolean;
  readonly allowOther: boolean;
  readonly noExec: boolean;
  readonly allowRmdir: boolean;
  readonly autoCommit: boolean;
  readonly settleMs: number;
  readonly quietMs: number;

  readonly cacheBytes: number | undefined;
  readonly backgroundBytesPerSecond: number | undefined;
  readonly isNice: boolean;
  readonly leaseMs: number | undefined;
  readonly snapshotDirectory: string;
}

/** The kernel reads ahead 128 KiB. Only root may raise that, so a refusal is no error. */
async function raiseReadAhead(mountPoint: string): Promise<void> {
  const mount = (await readMountTable()).find((entry) => entry.mountPoint === mountPoint);
  const kib = String(KERNEL_READ_AHEAD_BYTES / KIB);
  if (mount) await writeFile(`/sys/class/bdi/${mount.device}/read_ahead_kb`, kib).catch(ignore);
}

/** One mounted volume, from opening its repository to closing it. */
export class Daemon {
  /** Resolves after the unmount, when all is durable. Rejects if something could not be saved. */
  readonly finished: Promise<void>;
  readonly #options: DaemonOptions;
  readonly #engine: Engine;
  readonly #parts: Parts;
  readonly #snapshots: SnapshotMaker;
  readonly #receptions: Receptions;
  readonly #borrowings: Borrowings;
  readonly #copier: AutoCopier;
  readonly #lookout: Lookout;
  /** When this process was last told to unmount. */
  #askedToStopAtMs: number | undefined;
  #upkeep: Upkeep | undefined;
  #markUnmounted: () => void = ignore;
  #session: Session | undefined;
  #hasMounted = false;
  #control: ControlServer | undefined;
  /** Nothing is stopped before all is started. It never rejects. */
  #mounting: Promise<void> = Promise.resolve();
  readonly #unmounts = new SerialQueue();

  private constructor(options: DaemonOptions, engine: Engine, password: string | undefined) {
    this.#options = options;
    this.#engine = engine;
    this.#parts = engine.parts;
    const onSnapshot = (snapshot: Snapshot): void => {
      this.#upkeep?.afterCommit(snapshot);
      this.#copier.schedule();
    };
    this.#snapshots = new SnapshotMaker(engine.parts, {
      ...options,
      onSnapshot,
      onBackupEnd: (end) => this.#lookout.afterBackup(end),
    });
    this.#lookout = new Lookout(engine, options.mountPoint, this.#snapshots);
    this.#borrowings = new Borrowings(engine.parts, onSnapshot);
    this.#copier = new AutoCopier(engine.parts, password);

    this.#receptions = new Receptions(engine.parts, this.#snapshots, options.snapshotDirectory);
    this.finished = new Promise<void>((resolve) => (this.#markUnmounted = resolve)).then(() => this.#shutDown());
  }

  /** Resolves when the volume is usable. Just before it mounts, `beforeMount` gets the means to stop it. */
  static async start(
    options: DaemonOptions,
    surroundings: EngineSurroundings,
    beforeMount: (stop: () => void) => void,
  ): Promise<Daemon> {
    const { repository, mountPoint } = options;
    assertFuseAvailable();
    await prepareMountPoint(repository, mountPoint);
    if (!isRepository(repository)) await assertDiskIsMounted(repository);
    if (options.create && !isRepository(repository)) await initRepository(repository, {}, surroundings.log);

    // The process that copies must open the repository too.
    let given: string | undefined;
    const ask = surroundings.password;
    const password = ask && (async () => (given = await ask()));
    const engine = await openEngine(repository, { ...surroundings, password }, { ...options, logs: true });
    const daemon = new Daemon(options, engine, given);
    try {
      beforeMount(() => void daemon.#stop());
      const mounting = daemon.#mount();
      daemon.#mounting = mounting.catch(ignore);
      await mounting;
    } catch (error) {
      await daemon.#unmountNow();
      await daemon.close();
      await (daemon.#hasMounted ? daemon.finished : daemon.#engine.close()).catch(ignore);
      throw error;
    }
    return daemon;
  }

  /** For a signal: unmounts even if the volume is in use. */
  async #stop(): Promise<void> {
    this.#askedToStopAtMs ??= performance.now();
    this.#engine.hurry(STOP_LIMIT_MS.store);
    setTimeout(() => {
      this.#parts.log.problem(
        'the shutdown takes too long, so it is cut short; the next mount goes on from the last checkpoint',
      );
      // An exit would wait for the threads that hang.
      process.kill(process.pid, 'SIGKILL');
    }, STOP_LIMIT_MS.process).unref();
    await this.#mounting;
    await this.#unmountNow();
  }

  async #unmountNow(): Promise<void> {
    const { mountPoint } = this.#options;
    if (this.#session === undefined) return;
    await unmount(mountPoint)
      .catch(() => unmount(mountPoint, { lazy: true }))
      .catch((error) => this.#parts.log.problem(describeError(error)));
    this.#session?.close();
  }

  /** Ends the control socket. Call it after `finished`, so that `varve umount` gets its answer. */
  async close(): Promise<void> {
    await this.#unmounts.idle();
    await this.#control?.close();
  }

  async #mount(): Promise<void> {
    const { repository, mountPoint, allowOther, noExec, driver } = this.#options;
    const readOnly = this.#parts.isReadOnly;
    const disk = this.#parts.disks.find((folder) => isInside(mountPoint, folder));
    if (disk)
      throw new UserError('INVALID', `the mount point ${mountPoint} is inside the disk ${disk}`, 'keep the two apart');
    const vfs = new Vfs(this.#parts, {
      snapshotDirectory: nameFromText(this.#options.snapshotDirectory),
      allowRmdir: this.#options.allowRmdir,
      observer: this.#snapshots.watch,
    });
    this.#control = await ControlServer.listen(repository, (watcher) => ({
      ...repositoryCommands(this.#engine, watcher, this.#lookout.lookSoon),
      facts: () => this.#lookout.facts(),
      noteFailure: (dataset, cause) => Promise.resolve(noteFailure(this.#parts, nameFromText(dataset), cause) ?? null),
      purge: (request) =>
        this.#mounting.then(() =>
          purge(this.#parts, request, this.#session?.cache ?? NO_OUTSIDE_CACHE, watcher.signal),
        ),
      commit: async (dataset, label) => this.#made(dataset, await this.#snapshots.commitByHand(dataset, label)),
      startRun: async (dataset, request) =>
        new Grant(await this.#snapshots.startRun(dataset, request, (pid) => watcher.onProgress?.(pid, 0))),
      receive: async (request) => {
        await this.#mounting;
        const cache = this.#session?.cache ?? NO_OUTSIDE_CACHE;
        const reception = await this.#receptions.open(request, cache, (pid) => watcher.onProgress?.(pid, 0));
        return new Conversation((socket, stream) => serveReception(socket, stream, reception));
      },
      borrow: (command) => this.#mounting.then(() => this.#borrowings.open(command)),
      finishRun: async (dataset, end) => this.#made(dataset, await this.#snapshots.finishRun(end)),
      snapshotDirectory: () => Promise.resolve(this.#options.snapshotDirectory),
      umount: () => this.#unmounts.run(() => this.#umount()),
    }));
    const mountOptions = { source: repository, mountPoint, readOnly, allowOther, noExec };
    this.#session = await mountOver(mountPoint, this.#parts.log, () => DRIVERS[driver](vfs, mountOptions));
    this.#hasMounted = true;
    void this.#session.ended.then(() => {
      this.#session = undefined;
      this.#markUnmounted();
    });

    if (!readOnly) this.#upkeep = new Upkeep(this.#parts, this.#engine.hasCrashed, this.#options);
    await raiseReadAhead(mountPoint);
    if (!readOnly) this.#parts.threads.warmUp();
    if (!readOnly) this.#parts.gate.takeBallast();
    this.#parts.log.event(`mounted on ${mountPoint} by process ${process.pid}`);
    if (this.#session) this.#snapshots.resume();
    if (!readOnly) this.#copier.schedule();
    this.#lookout.start();
  }

  #made<Report>(name: string, report: Report | undefined): Report {
    if (report !== undefined) return report;
    throw new UserError(
      'NOT_FOUND',
      `there is no live folder named "${name}" in ${this.#options.mountPoint}`,
      '`ls` shows those that exist',
    );
  }

  async #umount(): Promise<{ pid: number }> {
    await this.#mounting;
    if (!this.#hasMounted) throw new UserError('NOT_FOUND', 'the volume has not been mounted');
    if (this.#session) await this.#assertSaved();
    // Someone else may have unmounted it meanwhile.
    if (this.#session) {
      this.#askedToStopAtMs = performance.now();
      const { mountPoint } = this.#options;
      // A hook may be what keeps it busy.
      const again = (): Promise<void> => this.#lookout.finishHooks().then(() => unmount(mountPoint));
      await unmount(mountPoint)
        .catch(again)
        .catch((error: unknown) => {
          this.#askedToStopAtMs = undefined;
          throw error;
        });
      // A copy of the mount in another namespace would keep the connection alive.
      this.#session?.close();
    }
    await this.finished;
    return { pid: process.pid };
  }

  /** Changes that exist only in this process would end with it. */
  async #assertSaved(): Promise<void> {
    this.#parts.gate.releaseBallast();
    try {
      if (!this.#parts.isReadOnly) await this.#parts.checkpointer.sync();
    } catch (error) {
      // They could never be saved, and only a new mount rebuilds the index.
      if (error instanceof IndexDamageError) return;
      throw new UserError(
        codeOf(error),
        `recent changes cannot be saved (${describeError(error)}), so the volume stays mounted`,
        `fix that and try again, or give them up with \`kill ${process.pid}\``,
      );
    }
  }

  async #shutDown(): Promise<void> {
    await this.#mounting;
    this.#parts.gate.releaseBallast();
    // First of all, because the last commits may not get their time.
    if (!this.#parts.isReadOnly) this.#parts.checkpointer.sync().catch(ignore);
    await Promise.all([this.#receptions.stop(), this.#borrowings.stop(), this.#copier.stop()]);
    const commitFailure = await this.#snapshots.stop(this.#askedToStopAtMs).catch(toError);
    await this.#upkeep?.stop();
    await this.#lookout.stop();
    await this.#engine.close();
    this.#parts.log.event('unmounted');
    if (commitFailure) {
      throw new UserError(
        codeOf(commitFailure),
        `unmounted with the live folders saved, but their snapshot failed: ${describeError(commitFailure)}`,
      );
    }
  }
}
