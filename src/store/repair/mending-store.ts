import { ignore, settleAll } from '../../util/async.js';
import { isUnreadable, unlessDamaged, unlessUnreadable } from '../../util/errors.js';
import type { Log } from '../../util/log.js';
import {
  boundsOf,
  MARKER,
  PartialDamageError,
  readWhatRemains,
  type ByteRange,
  type ObjectStore,
  type Protection,
  type StoredObject,
} from '../object-store.js';
import { StoreWrapper } from '../store-wrapper.js';
import { decodeRepairData, encodeRepairData, mend, repairDataOf, type RepairData } from './repair-data.js';

export const REPAIR_FOLDER = 'repair';
/** While it is there, new objects get repair data. */
export const REPAIR_SWITCH = `${REPAIR_FOLDER}/on`;

/** The objects that get repair data. */
export interface Coverage {
  readonly folders: readonly string[];
  readonly objects: readonly string[];
  /** The inner store loses at least this much to a bad sector. */
  readonly blockBytes: number;
  /** By the object's own checksums. They have the last word, so wrong repair data can spoil nothing. */
  isSound(name: string, bytes: Buffer): boolean;
}

export function repairNameOf(name: string): string {
  return `${REPAIR_FOLDER}/${name}`;
}

/** Keeps repair data beside each covered object, and reads it only when that is damaged. It writes no repair back. */
export class MendingStore extends StoreWrapper {
  readonly coverage: Coverage;
  readonly #log: Log;
  readonly #told = new Set<string>();
  #isOn: boolean;

  private constructor(inner: ObjectStore, coverage: Coverage, log: Log, isOn: boolean) {
    super(inner);
    this.coverage = coverage;
    this.#log = log;
    this.#isOn = isOn;
  }

  static async open(inner: ObjectStore, coverage: Coverage, log: Log): Promise<MendingStore> {
    return new MendingStore(inner, coverage, log, await inner.has(REPAIR_SWITCH));
  }

  get isOn(): boolean {
    return this.#isOn;
  }

  async switchOn(): Promise<void> {
    await this.inner.create(REPAIR_SWITCH, MARKER);
    this.#isOn = true;
  }

  override async create(name: string, parts: readonly Buffer[], protection?: Protection): Promise<boolean> {
    if (!this.#keeps(name)) return this.inner.create(name, parts, protection);
    const [isNew = false] = await settleAll([
      this.inner.create(name, parts, protection),
      this.storedRepairData(name, parts).then((stored) => this.inner.create(repairNameOf(name), stored)),
    ]);
    return isNew;
  }

  /** The old repair data goes first, or it could bring the old object back. */
  override async replace(name: string, parts: readonly Buffer[]): Promise<void> {
    if (!this.#keeps(name)) return this.inner.replace(name, parts);
    await this.inner.remove([repairNameOf(name)]);
    await this.inner.replace(name, parts);
    // The change has been made. A scrub adds what a full disk has no room for now.
    await this.inner.replace(repairNameOf(name), await this.storedRepairData(name, parts)).catch(ignore);
  }

  override async remove(names: readonly string[]): Promise<void> {
    await this.inner.remove([...names.filter((name) => this.#keeps(name)).map(repairNameOf), ...names]);
  }

  /** A range is not checked here. A reader who finds it damaged asks for the whole. */
  override async read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    if (!this.#covers(name)) return this.inner.read(name, range);
    let bytes: Buffer | undefined;
    try {
      bytes = await this.inner.read(name, range);
    } catch (error) {
      const remains = error instanceof PartialDamageError ? error.remains : undefined;
      const whole = isUnreadable(error) ? await this.#mendForReader(name, remains) : undefined;
      if (whole === undefined) throw error;
      return range ? whole.subarray(...boundsOf(range, whole.length)) : whole;
    }
    if (bytes === undefined || range || !this.#isOn || this.coverage.isSound(name, bytes)) return bytes;
    return (await this.#mendForReader(name, bytes)) ?? bytes;
  }

  override async *list(folder: string): AsyncIterable<StoredObject> {
    for await (const object of this.inner.list(folder)) if (!object.name.startsWith(`${REPAIR_FOLDER}/`)) yield object;
  }

  override async names(folder: string): Promise<string[]> {
    return (await this.inner.names(folder)).filter((name) => !name.startsWith(`${REPAIR_FOLDER}/`));
  }

  async storedRepairData(name: string, parts: readonly Buffer[]): Promise<Buffer[]> {
    return encodeRepairData(name, await repairDataOf(parts, this.coverage.blockBytes));
  }

  /** Undefined if there is none that can be used. */
  async readRepairData(name: string): Promise<RepairData | undefined> {
    const stored = await unlessUnreadable(readWhatRemains(this.inner, repairNameOf(name)));
    return stored && unlessDamaged(() => decodeRepairData(name, stored));
  }

  /** A damaged object as it was written, if that can be had. Without `remains`, it reads what it can. */
  async mended(name: string, remains?: Buffer): Promise<Buffer | undefined> {
    const data = await this.readRepairData(name);
    if (data === undefined) return undefined;
    const damaged = remains ?? (await this.#readShards(name, data));
    const whole = damaged.length === data.size ? mend(damaged, data) : undefined;
    return whole && this.coverage.isSound(name, whole) ? whole : undefined;
  }

  #covers(name: string): boolean {
    const { folders, objects } = this.coverage;
    return objects.includes(name) || folders.some((folder) => name.startsWith(`${folder}/`));
  }

  #keeps(name: string): boolean {
    return this.#isOn && this.#covers(name);
  }

  async #mendForReader(name: string, remains: Buffer | undefined): Promise<Buffer | undefined> {
    const whole = await this.mended(name, remains);
    if (whole && !this.#told.has(name))
      this.#log.problem(`${name} is damaged, and was read with its repair data; run \`varve verify --repair\``);
    if (whole) this.#told.add(name);
    return whole;
  }

  /** One that cannot be read stays zeros. */
  async #readShards(name: string, { size, shardBytes }: RepairData): Promise<Buffer> {
    const bytes = Buffer.alloc(size);
    for (let offset = 0; offset < size; offset += shardBytes)
      (await unlessUnreadable(this.inner.read(name, { offset, length: shardBytes })))?.copy(bytes, offset);
    return bytes;
  }
}
