import { isUnreadable } from '../../util/errors.js';
import { CONTAINER_FOLDER, PartialDamageError, type ObjectStore } from '../object-store.js';
import { NO_REDUNDANCY, type Finding, type Redundancy } from '../redundancy.js';
import { REPAIR_FOLDER, REPAIR_SWITCH, repairNameOf, type MendingStore } from './mending-store.js';

/** As an object lies in the store. */
interface Found {
  /** All of it, or what is left. */
  readonly bytes: Buffer | undefined;
  readonly isUnreadable: boolean;
}

/** Checks objects and their repair data against each other, and writes repairs back. */
class RepairAudit {
  readonly #store: MendingStore;
  readonly #inner: ObjectStore;

  constructor(store: MendingStore, inner: ObjectStore) {
    this.#store = store;
    this.#inner = inner;
  }

  /** The covered objects but for containers. */
  async records(): Promise<string[]> {
    if (!this.#store.isOn) return [];
    const { folders, objects } = this.#store.coverage;
    const names = [...objects];
    for (const folder of folders) if (folder !== CONTAINER_FOLDER) names.push(...(await this.#inner.names(folder)));

    return names;
  }

  async audit(name: string, repair: boolean): Promise<Finding[]> {
    if (!this.#store.isOn) return [];
    const found = await this.#find(name);
    if (!found.isUnreadable && found.bytes === undefined) return [];
    if (!found.isUnreadable && found.bytes && this.#store.coverage.isSound(name, found.bytes))
      return this.#auditRepairData(name, found.bytes, repair);
    // What cannot be mended is for those to report who know what it holds.
    const whole = await this.#store.mended(name, found.bytes);
    if (whole === undefined) return [];
    if (repair) await this.#inner.replace(name, [whole]);
    const problem = `${name}: damaged, which its repair data makes up for`;
    return [{ problem, isRepaired: repair }, ...(await this.#auditRepairData(name, whole, repair))];
  }

  /** One that was made a moment before its object loses its repair data too, until the next audit. */
  async removeStrays(): Promise<void> {
    const strays: string[] = [];
    for (const name of await this.#inner.names(REPAIR_FOLDER)) {
      if (name !== REPAIR_SWITCH && !(await this.#inner.has(name.slice(REPAIR_FOLDER.length + 1)))) strays.push(name);
    }
    await this.#inner.remove(strays);
  }

  async bytesOnDisk(): Promise<number> {
    let bytes = 0;
    for await (const { size } of this.#inner.list('')) bytes += size;
    return bytes;
  }

  async #find(name: string): Promise<Found> {
    try {
      return { bytes: await this.#inner.read(name), isUnreadable: false };
    } catch (error) {
      if (!isUnreadable(error)) throw error;
      return { bytes: error instanceof PartialDamageError ? error.remains : undefined, isUnreadable: true };
    }
  }

  /** Having none is no damage: the object may be older than the switch, or be from a release that makes none. */
  async #auditRepairData(name: string, object: Buffer, repair: boolean): Promise<Finding[]> {
    const wanted = await this.#store.storedRepairData(name, [object]);
    const found = await this.#find(repairNameOf(name));
    if (!found.isUnreadable && found.bytes?.equals(Buffer.concat(wanted))) return [];
    const isAbsent = !found.isUnreadable && found.bytes === undefined;
    const isOutdated = ((await this.#store.readRepairData(name))?.size ?? object.length) !== object.length;
    if (repair) await this.#inner.replace(repairNameOf(name), wanted);
    return isAbsent || isOutdated ? [] : [{ problem: `${name}: its repair data is damaged`, isRepaired: repair }];
  }
}

/** `inner` is the store that `store` wraps. */
export function redundancyOfRepairData(store: MendingStore, inner: ObjectStore): Redundancy {
  const audit = new RepairAudit(store, inner);
  return {
    ...NO_REDUNDANCY,
    bytesOnDisks: () => (store.isOn ? audit.bytesOnDisk() : Promise.resolve(undefined)),
    addRepairData: () => store.switchOn(),
    mirroredObjects: () => audit.records(),
    audit: (name, repair) => audit.audit(name, repair),
    async finishAudit(repair) {
      if (repair) await audit.removeStrays();
      return [];
    },
    heal: (name) => audit.audit(name, true),
  };
}
