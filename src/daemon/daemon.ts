import { writeFile } from 'node:fs/promises';
import { assertFuseAvailable } from '../fuse/device.js';
import type { Driver, DriverName, Session } from '../fuse/driver.js';
import { mountKernelDriver } from '../fuse/kernel/session.js';
import { unmount } from '../fuse/unmount.js';
import { IndexDamageError } from '../index/index-damage.js';
import { readMountTable } from '../os/mount-table.js';
import { initRepository, isRepository } from '../repository/init.js';
import { openWorkspace } from '../repository/open-engine.js';
import type { Workspace } from '../repository/wiring.js';
import { ignore, SerialQueue } from '../util/async.js';
import { describeError, toError, UserError } from '../util/errors.js';
import { logEvent, logProblem } from '../util/log.js';
import { isInside } from '../util/paths.js';
import { nameFromText } from '../util/raw-name.js';
import { Vfs } from '../vfs/vfs.js';
import { Lease } from '../control/protocol.js';
import { ControlServer } from './control-server.js';
import { assertDiskIsMounted } from '../control/fstab.js';
import { mountOver, prepareMountPoint } from './mount-point.js';
import { mountedCommands } from '../repository/operations.js';
import { SnapshotMaker } from './snapshot-maker.js';
import { Upkeep } from './upkeep.js';

const READ_AHEAD_KIB = 8192;
/** After a signal. systemd waits 90 s, and a user less. */
const STOP_LIMIT_MS = { store: 30_000, process: 55_000 };
const DRIVERS: Record<DriverName, Driver> = {
  kernel: mountKernelDriver,
  'fuse-native': async (...args) => (await import('../fuse/fuse-native/session.js')).mountFuseNativeDriver(...args),
};

export interface DaemonOptions {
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
  /** Zero for never. */
  readonly scrubIntervalMs: number;
  /** How much of the data a scrub reads, from 0 to 1. Undefined leaves it to the kind of store. */
  readonly scrubShare: number | undefined;
  readonly cacheBytes: number | undefined;
  readonly backgroundBytesPerSecond: number | undefined;
  readonly leaseMs: number | undefined;
  readonly snapshotDirectory: string;
}

/** The kernel reads ahead 128 KiB. Only root may raise that, so a refusal is no error. */
async function raiseReadAhead(mountPoint: string): Promise<void> {
  const mount = (await readMountTable()).find((entry) => entry.mountPoint === mountPoint);
  if (mount) await writeFile(`/sys/class/bdi/${mount.device}/read_ahead_kb`, String(READ_AHEAD_KIB)).catch(ignore);
}

/** One mounted volume, from opening its repository to closing it. */
export class Daemon {
  /** Resolves after the unmount, when all is durable. Rejects if something could not be saved. */
  readonly finished: Promise<void>;
  readonly #options: DaemonOptions;
  readonly #workspace: Workspace;
  readonly #snapshots: SnapshotMaker;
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

  private constructor(options: DaemonOptions, workspace: Workspace) {
    this.#options = options;
    this.#workspace = workspace;
    this.#snapshots = new SnapshotMaker(workspace, {
      ...options,
      onSnapshot: (snapshot) => this.#upkeep?.afterCommit(snapshot),
    });
    this.finished = new Promise<void>((resolve) => (this.#markUnmounted = resolve)).then(() => this.#shutDown());
  }

  /** Resolves when the volume is usable. Just before it mounts, `beforeMount` gets the means to stop it. */
  static async start(
    options: DaemonOptions,
    password: () => Promise<string>,
    beforeMount: (stop: () => void) => void,
  ): Promise<Daemon> {
    const { repository, mountPoint } = options;
    assertFuseAvailable();
    await prepareMountPoint(repository, mountPoint);
    if (!isRepository(repository)) await assertDiskIsMounted(repository);
    if (options.create && !isRepository(repository)) await initRepository(repository);

    const daemon = new Daemon(options, await openWorkspace(repository, { ...options, password, logs: true }));
    try {
      beforeMount(() => void daemon.#stop());
      const mounting = daemon.#mount();
      daemon.#mounting = mounting.catch(ignore);
      await mounting;
    } catch (error) {
      await daemon.close();
      await daemon.#workspace.close().catch(ignore);
      throw error;
    }
    return daemon;
  }

  /** For a signal: unmounts even if the volume is in use. */
  async #stop(): Promise<void> {
    const { mountPoint } = this.#options;
    this.#askedToStopAtMs ??= performance.now();
    this.#workspace.hurry(STOP_LIMIT_MS.store);
    setTimeout(() => {
      logProblem('the shutdown takes too long, so it is cut short; the next mount goes on from the last checkpoint');
      // An exit would wait for the threads that hang.
      process.kill(process.pid, 'SIGKILL');
    }, STOP_LIMIT_MS.process).unref();
    await this.#mounting;
    if (this.#session === undefined) return;
    await unmount(mountPoint)
      .catch(() => unmount(mountPoint, { lazy: true }))
      .catch((error) => logProblem(describeError(error)));
    this.#session?.close();
  }

  /** Ends the control socket. Call it after `finished`, so that `varve umount` gets its answer. */
  async close(): Promise<void> {
    await this.#unmounts.idle();
    await this.#control?.close();
  }

  async #mount(): Promise<void> {
    const { repository, mountPoint, allowOther, noExec, driver } = this.#options;
    const readOnly = this.#workspace.isReadOnly;
    const disk = this.#workspace.archive.backend.lockedFolders.find((folder) => isInside(mountPoint, folder));
    if (disk) throw new UserError(`the mount point ${mountPoint} is inside the disk ${disk}; keep the two apart`);
    const vfs = new Vfs(this.#workspace, {
      snapshotDirectory: nameFromText(this.#options.snapshotDirectory),
      allowRmdir: this.#options.allowRmdir,
      observer: this.#snapshots.watch,
    });
    this.#control = await ControlServer.listen(repository, {
      ...mountedCommands(this.#workspace),
      commit: async (dataset, label) => this.#made(dataset, await this.#snapshots.commitByHand(dataset, label)),
      startRun: async (dataset, request, onWait = ignore) =>
        new Lease(await this.#snapshots.startRun(dataset, request, onWait)),
      finishRun: async (dataset, end) => this.#made(dataset, await this.#snapshots.finishRun(end)),
      snapshotDirectory: () => Promise.resolve(this.#options.snapshotDirectory),
      umount: () => this.#unmounts.run(() => this.#umount()),
    });
    const mountOptions = { source: repository, mountPoint, readOnly, allowOther, noExec };
    this.#session = await mountOver(mountPoint, () => DRIVERS[driver](vfs, mountOptions));
    this.#hasMounted = true;
    void this.#session.ended.then(() => {
      this.#session = undefined;
      this.#markUnmounted();
    });

    if (!readOnly) this.#upkeep = new Upkeep(this.#workspace, this.#options);
    await raiseReadAhead(mountPoint);
    if (!readOnly) this.#workspace.threads.warmUp();
    if (!readOnly) this.#workspace.gate.takeBallast();
    logEvent(`mounted on ${mountPoint} by process ${process.pid}`);
    if (this.#session) this.#snapshots.resume();
  }

  #made<Report>(name: string, report: Report | undefined): Report {
    if (report !== undefined) return report;
    throw new UserError(
      `there is no live folder named "${name}" in ${this.#options.mountPoint}; \`ls\` shows those that exist`,
    );
  }

  async #umount(): Promise<{ pid: number }> {
    await this.#mounting;
    if (!this.#hasMounted) throw new UserError('the volume has not been mounted');
    if (this.#session) await this.#assertSaved();
    // Someone else may have unmounted it meanwhile.
    if (this.#session) {
      this.#askedToStopAtMs = performance.now();
      await unmount(this.#options.mountPoint).catch((error: unknown) => {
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
    this.#workspace.gate.releaseBallast();
    try {
      if (!this.#workspace.isReadOnly) await this.#workspace.checkpointer.sync();
    } catch (error) {
      // They could never be saved, and only a new mount rebuilds the index.
      if (error instanceof IndexDamageError) return;
      throw new UserError(
        `recent changes cannot be saved (${describeError(error)}), so the volume stays mounted; ` +
          `fix that and try again, or give them up with \`kill ${process.pid}\``,
      );
    }
  }

  async #shutDown(): Promise<void> {
    await this.#mounting;
    this.#workspace.gate.releaseBallast();
    // First of all, because the last commits may not get their time.
    if (!this.#workspace.isReadOnly) this.#workspace.checkpointer.sync().catch(ignore);
    const commitFailure = await this.#snapshots.stop(this.#askedToStopAtMs).catch(toError);
    await this.#upkeep?.stop();
    await this.#workspace.close();
    logEvent('unmounted');
    if (commitFailure) {
      throw new UserError(
        `unmounted with the live folders saved, but their snapshot failed: ${describeError(commitFailure)}`,
      );
    }
  }
}
