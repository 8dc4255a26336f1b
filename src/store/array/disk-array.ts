import createDebug from 'debug';
import { ignore, SerialQueue, type Eventually } from '../../util/async.js';
import { sumOf } from '../../util/bytes.js';
import { DamageError, defined, describeError, StoreAwayError, UserError } from '../../util/errors.js';
import type { Log } from '../../util/log.js';
import type { FileSystem } from '../file-system.js';
import {
  boundsOf,
  CONTAINER_FOLDER,
  namesOf,
  type ByteRange,
  type ObjectStore,
  type Protection,
  type StoredObject,
} from '../object-store.js';
import type { Finding } from '../redundancy.js';
import { Audit, auditLabelsAndStrays, type ArrayParts } from './audit.js';
import { ContainerReader } from './container-reader.js';
import { DISK_TRAILER_BYTES, objectIn, toDiskFile } from './disk-file.js';
import { DiskSet } from './disk-set.js';
import { Disk } from './disk.js';
import { Mirror, UNSETTLED_MARKER } from './mirror.js';
import { recoverArray } from './recovery.js';
import { StripeTable } from './stripe-table.js';
import { Striper } from './striper.js';

const debug = createDebug('varve:array');

/**
 * A store that outlives any `parity` of its disks. Containers are striped or replicated, and all else is on every
 * disk. Before any of that is written, every container so far has its parity: so a snapshot has it when it exists.
 */
export class DiskArray implements ObjectStore {
  readonly parts: ArrayParts;
  readonly #files: FileSystem;
  readonly #changes = new SerialQueue();
  readonly #creating = new Set<string>();
  #isWriter = false;
  #hasMarker = false;
  /** A change may have been cut off, in this process or the one before. */
  #needsRecovery = false;

  private constructor(disks: DiskSet, files: FileSystem) {
    const stripes = new StripeTable(disks);
    const reader = new ContainerReader(disks, stripes);
    this.parts = { disks, stripes, reader, mirror: new Mirror(disks), striper: new Striper(disks, stripes, reader) };
    this.#files = files;
  }

  static async open(
    paths: readonly string[],
    repository: string | undefined,
    files: FileSystem,
    log: Log,
  ): Promise<DiskArray> {
    const disks = await DiskSet.open(
      paths.map((path) => new Disk(path, files)),
      repository,
      log,
    );
    const array = new DiskArray(disks, files);
    array.#needsRecovery = (await disks.disksWith(UNSETTLED_MARKER)).length > 0;
    return array;
  }

  get disks(): DiskSet {
    return this.parts.disks;
  }

  /** For the one process that has the disks locked. */
  async startWriting(): Promise<void> {
    this.#isWriter = true;
    if (!this.disks.isWritable) return;
    // The volume must open even if this fails, as on a full disk. Each change tries again first.
    await Promise.allSettled(this.disks.present.map((disk) => disk.discardUnfinished()));
    if (this.#needsRecovery)
      await this.#change(ignore).catch((error) =>
        this.disks.log.problem(`cannot finish the parity yet: ${describeError(error)}`),
      );
  }

  async close(): Promise<void> {
    if (!this.#hasMarker || !this.disks.isWritable) return;
    await this.#change(async () => {
      await this.parts.striper.protect('all');
      // A disk that comes back must get what it has missed.
      if (this.disks.isWhole) await this.parts.mirror.remove([UNSETTLED_MARKER]);
      this.#hasMarker = false;
    });
  }

  create(name: string, parts: readonly Buffer[], protection: Protection = 'parity'): Promise<boolean> {
    if (!Mirror.covers(name)) return this.#createContainer(name, parts, protection);
    return this.#change(async () => {
      await this.parts.striper.protect('all');
      // Twice, because a disk that fails says no.
      if ((await this.#has(name)) || (await this.#has(name))) return false;
      await this.parts.mirror.write(name, parts);
      return true;
    });
  }

  async replace(name: string, parts: readonly Buffer[]): Promise<void> {
    await this.assertWhole();
    const { mirror, striper } = this.parts;
    const replacing = async (): Promise<void> => {
      if (!Mirror.covers(name)) return striper.replace(name, parts);
      // A record that is replaced may refer to new containers. An empty object refers to none, and must fit a full disk.
      if (parts.length > 0) await striper.protect('all');
      await mirror.write(name, parts);
    };
    await this.#change(replacing, { needsAllDisks: true });
  }

  async remove(names: readonly string[]): Promise<void> {
    if (names.length === 0) return;
    await this.assertWhole();
    const containers = names.filter((name) => !Mirror.covers(name));
    const removing = async (): Promise<void> => {
      await this.parts.mirror.remove(names.filter((name) => Mirror.covers(name)));
      if (containers.length > 0) await this.parts.striper.remove(containers);
    };
    await this.#change(removing, { needsAllDisks: true });
  }

  read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#confirmed(() => this.#read(name, range));
  }

  has(name: string): Promise<boolean> {
    return this.#confirmed(() => this.#has(name));
  }

  async #read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    const { mirror, reader, stripes } = this.parts;
    if (Mirror.covers(name)) {
      const file = await mirror.readFile(name);
      const object = file && objectIn(file);
      return range ? object?.subarray(...boundsOf(range, object.length)) : object;
    }
    try {
      return await reader.read(name, range);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      // Its stripe may have been changing, here or in the daemon.
      if (!this.#isWriter) await stripes.reload();
      return this.#changes.run(() => reader.read(name, range));
    }
  }

  async #has(name: string): Promise<boolean> {
    if ((await this.disks.disksWith(name)).length > 0) return true;
    if (Mirror.covers(name)) return false;
    await this.parts.stripes.load();
    return this.parts.stripes.of(name).length > 0;
  }

  names(folder: string): Promise<string[]> {
    return namesOf(this.list(folder));
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const sizes = new Map<string, number>();
    await this.#assertPresent();
    if (folder === '' || !Mirror.covers(folder)) {
      await this.parts.stripes.load();
      for (const { name, size } of this.parts.stripes.all().flatMap(({ members }) => members)) {
        if (name.startsWith(folder && `${folder}/`)) sizes.set(name, size);
      }
    }
    for (const [name, holders] of await this.disks.listPresent(folder)) {
      if (Mirror.covers(name) || name.startsWith(`${CONTAINER_FOLDER}/`))
        sizes.set(name, Math.max(...holders.values()));
    }
    this.#assertNotAway();
    for (const [name, size] of sizes) yield { name, size: Math.max(0, size - DISK_TRAILER_BYTES) };
  }

  /** With copies and parity. */
  async bytesOnDisks(): Promise<number> {
    const sizes = [...(await this.disks.list('')).values()].flatMap((holders) => [...holders.values()]);
    return sumOf(sizes, (size) => size);
  }

  /** A disk that came back would bring what was removed without it, so nothing is. */
  async assertWhole(): Promise<void> {
    if (!this.disks.isWhole) await this.#changes.run(() => this.#readmit());
    await this.#assertStillWhole();
  }

  async #assertStillWhole(): Promise<void> {
    await this.disks.dropLost();
    if (!this.disks.isWhole)
      throw new UserError('FAILED', `nothing is removed or replaced while ${this.disks.trouble}`);
  }

  /** Checks, and perhaps repairs, every copy of an object and its parity. */
  audit(name: string, repair: boolean): Promise<Finding[]> {
    const auditing = (): Promise<Finding[]> => {
      const mayBeUnfinished = this.#creating.has(name) || (this.#needsRecovery && !repair);
      return new Audit(this.parts, name, { repair, mayBeUnfinished }).run();
    };
    return repair && this.disks.isWritable ? this.#change(auditing) : this.#changes.run(auditing);
  }

  /** Only a repair that a user has asked for does this. Returns what it did. */
  takeReplacements(isBare: (path: string) => Promise<boolean>): Promise<string[]> {
    return this.#changes.run(async () => {
      const before = this.disks.present.length;
      const taken = await this.disks.takeReplacements(this.#files, isBare);
      // A disk that is back may have its share of a change that was cut off.
      if (this.disks.present.length > before + taken.length) this.#needsRecovery = true;
      await this.parts.stripes.reload();
      return taken;
    });
  }

  /** Writes the parity of the containers that wait for a full stripe. */
  protectAll(): Promise<void> {
    return this.#change(() => this.parts.striper.protect('all'));
  }

  /** Ends a round of audits, with what belongs to no object. */
  async finishAudit(repair: boolean): Promise<Finding[]> {
    const canRepair = repair && this.disks.isWritable;
    const finishing = (): Promise<Finding[]> => auditLabelsAndStrays(this.parts, canRepair);
    const findings = await (canRepair ? this.#change(finishing) : this.#changes.run(finishing));
    const unsettled = 'a write was cut off, so parity has not been checked; run `varve verify --repair`';
    const problems = [this.disks.trouble ?? [], this.#needsRecovery ? unsettled : []].flat();
    return [...findings, ...problems.map((problem) => ({ problem, isRepaired: false }))];
  }

  /** Its own write runs beside those of others, as each goes to another disk. */
  async #createContainer(name: string, parts: readonly Buffer[], protection: Protection): Promise<boolean> {
    const { disks, striper } = this.parts;
    await this.#change(ignore);
    const holders = await disks.disksWith(name);
    // An earlier attempt may have stopped just before its sync, which this makes up for.
    for (const { store } of holders) await store.create(name, []);
    if (holders.length > 0) return false;
    const copies = { parity: 1, replicas: disks.parity + 1, 'every-disk': disks.size }[protection];
    const file = toDiskFile(name, parts, copies);
    this.#creating.add(name);
    try {
      await this.#despiteLostDisks(async () => {
        const homes = disks.next(copies);
        debug(
          '%s goes to disks %o',
          name,
          homes.map(({ slot }) => slot + 1),
        );
        await disks.write(homes, name, () => file);
        if (copies === 1) striper.add({ name, disk: defined(homes[0]), file });
      });
    } finally {
      this.#creating.delete(name);
    }
    await this.#change(() => striper.protect('full-stripes'));
    return true;
  }

  #change<T>(task: () => Eventually<T>, { needsAllDisks = false } = {}): Promise<T> {
    const { disks } = this;
    return this.#changes.run(async () => {
      await this.#readmit();
      return this.#despiteLostDisks(async () => {
        if (needsAllDisks) await this.#assertStillWhole();
        if (!this.#hasMarker) await disks.write(disks.present, UNSETTLED_MARKER, () => Buffer.alloc(0));
        this.#hasMarker = true;
        if (this.#needsRecovery) {
          this.#needsRecovery = false;
          await recoverArray(this.parts);
        }
        if (needsAllDisks) await disks.countChange();
        return task();
      });
    });
  }

  /** Call it between changes. */
  async #readmit(): Promise<void> {
    if (!this.#isWriter || !(await this.disks.readmit())) return;
    this.#needsRecovery = true;
    // It must be on the disk that is back too.
    this.#hasMarker = false;
    await this.parts.stripes.reload();
  }

  #assertNotAway(): void {
    if (this.disks.isAway) throw new StoreAwayError(defined(this.disks.trouble));
  }

  async #assertPresent(): Promise<void> {
    await this.disks.dropLost();
    if (this.disks.isAway) await this.#changes.run(() => this.#readmit());
    this.#assertNotAway();
  }

  /** What seems missing or damaged counts as that only if it still does while enough disks are there. */
  async #confirmed<T>(attempt: () => Promise<T>): Promise<T> {
    try {
      const found = await attempt();
      if (found) return found;
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
    }
    await this.#assertPresent();
    return attempt().finally(() => this.#assertPresent());
  }

  /** Runs a task again if it failed because a disk has gone. */
  async #despiteLostDisks<T>(task: () => Promise<T>): Promise<T> {
    for (;;) {
      if (!this.#isWriter) throw new Error('the disks are open for reading only');
      if (!this.disks.isWritable) throw new UserError('FAILED', `nothing can be written while ${this.disks.trouble}`);
      const before = this.disks.present;
      try {
        return await task();
      } catch (error) {
        this.#needsRecovery = true;
        await this.disks.dropLost({ triesWriting: true });
        // A reader may have given the disk up first.
        if (before.every((disk) => this.disks.present.includes(disk))) throw error;
      }
    }
  }
}
