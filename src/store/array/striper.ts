import { inBatches, settleAll } from '../../util/async.js';
import { DamageError, defined } from '../../util/errors.js';
import type { ContainerReader } from './container-reader.js';
import { toDiskFile, wantedCopies } from './disk-file.js';
import type { DiskSet } from './disk-set.js';
import type { Placed, StripeTable } from './stripe-table.js';
import type { Stripe } from './stripe.js';

/** Freeing works through this many stripes at a time, so that their survivors share new ones. */
const STRIPES_RETIRED_TOGETHER = 4;

/** Keeps containers under parity as they come, change and go. But for `add`, calls must not overlap. */
export class Striper {
  readonly #disks: DiskSet;
  readonly #stripes: StripeTable;
  readonly #reader: ContainerReader;
  /** Containers that wait for a stripe. */
  readonly #waiting = new Map<string, Placed>();

  constructor(disks: DiskSet, stripes: StripeTable, reader: ContainerReader) {
    this.#disks = disks;
    this.#stripes = stripes;
    this.#reader = reader;
  }

  isWaiting(name: string): boolean {
    return this.#waiting.has(name);
  }

  /** Its file must be durable on its disk. */
  add(placed: Placed): void {
    this.#waiting.set(placed.name, placed);
  }

  /** Writes stripes for the containers that wait: only while there are enough for a full one, or for all. */
  async protect(which: 'full-stripes' | 'all'): Promise<void> {
    while (this.#waiting.size >= (which === 'all' ? 1 : this.#width)) {
      for (const placed of this.#waiting.values()) {
        if (!this.#disks.present.includes(placed.disk)) await this.#moveFromLostDisk(placed);
      }
      const group = this.#nextGroup([...this.#waiting.values()]);
      await this.#stripes.write(group);
      for (const { name } of group) this.#waiting.delete(name);
    }
  }

  /** The new parity is written beside the old. So at each instant one of the two fits the container. */
  async replace(name: string, parts: readonly Buffer[]): Promise<void> {
    await this.protect('all');
    await this.#stripes.loadWhole();
    const old = this.#stripes.of(name);
    const before = await this.#readUnlessLost(name);

    const file = toDiskFile(name, parts, before ? wantedCopies(before) : 1);
    // A lost container comes back from a copy. Its stripe is of no more use to others that it cannot decode.
    const lost = new Set<string>();
    for (const member of before ? [] : old.flatMap(({ members }) => members))
      if (!(await this.#readUnlessLost(member.name))) lost.add(member.name);
    const placed = await this.#readMembers(old, lost);

    const holders = await this.#disks.disksWith(name);
    const homes = holders.length > 0 ? holders : this.#disks.next(1);
    if (wantedCopies(file) === 1 || old.length > 0)
      placed.set(name, { name, disk: placed.get(name)?.disk ?? defined(homes[0]), file });
    await this.#writeStripes([...placed.values()]);
    this.#reader.forget(name);
    await this.#disks.write([...new Set([...homes, placed.get(name)?.disk ?? []].flat())], name, () => file);
    this.#reader.forget(name);
    for (const stripe of old) await this.#stripes.drop(stripe);
  }

  /** First the others get new parity, then the old parity goes, and then the containers. */
  async remove(names: readonly string[]): Promise<void> {
    await this.#stripes.loadWhole();
    const leaving = new Set(names);
    for (const name of leaving) this.#waiting.delete(name);
    const survivorCount = ({ members }: Stripe): number => members.filter(({ name }) => !leaving.has(name)).length;
    // Those that need no new parity go first, in case the disks are full.
    const affected = [...new Set(names.flatMap((name) => this.#stripes.of(name)))];
    affected.sort((first, second) => survivorCount(first) - survivorCount(second));
    for (const batch of inBatches(affected, STRIPES_RETIRED_TOGETHER)) {
      await this.retire(batch, leaving);
      await this.#removeUnstriped(
        batch.flatMap(({ members }) => members.map(({ name }) => name)),
        leaving,
      );
    }
    await this.#removeUnstriped([...leaving], leaving);
  }

  /** Drops stripes once their members, but for those `leaving`, are in new ones. */
  async retire(stripes: readonly Stripe[], leaving: ReadonlySet<string>): Promise<void> {
    const survivors = new Map<string, Placed>();
    const retired: Stripe[] = [];
    for (const stripe of stripes) {
      try {
        for (const [name, placed] of await this.#readMembers([stripe], leaving)) survivors.set(name, placed);
        retired.push(stripe);
      } catch (error) {
        // What is left of the stripe may yet help to get that container back.
        if (!(error instanceof DamageError)) throw error;
        this.#disks.log.problem(`keeping all of ${stripe.name}: ${error.message}`);
      }
    }
    await this.#writeStripes([...survivors.values()]);
    for (const stripe of retired) await this.#stripes.drop(stripe);
  }

  #readUnlessLost(name: string): Promise<Buffer | undefined> {
    return this.#reader.readFile(name).catch((error: unknown) => {
      if (!(error instanceof DamageError)) throw error;
      return undefined;
    });
  }

  get #width(): number {
    return Math.max(1, this.#disks.present.length - this.#disks.parity);
  }

  #nextGroup(candidates: readonly Placed[]): Placed[] {
    const isFirstOnDisk = (placed: Placed): boolean => candidates.find(({ disk }) => disk === placed.disk) === placed;
    return candidates.filter(isFirstOnDisk).slice(0, this.#width);
  }

  async #writeStripes(placed: readonly Placed[]): Promise<void> {
    for (let left = placed; left.length > 0;) {
      const group = this.#nextGroup(left);
      await this.#stripes.write(group);
      left = left.filter((other) => !group.includes(other));
    }
  }

  /** Heals on the way, because new parity must not count on a file that is bad. */
  async #readMembers(stripes: readonly Stripe[], except: ReadonlySet<string>): Promise<Map<string, Placed>> {
    const placed = new Map<string, Placed>();
    for (const { name, slot } of stripes.flatMap(({ members }) => members)) {
      if (except.has(name)) continue;
      const disk = this.#disks.at(slot);
      if (disk === undefined) throw new DamageError(`the disk of ${name} is missing`);
      const copy = await disk.readCopy(name);
      const file = copy.state === 'sound' ? copy.file : defined(await this.#reader.readFile(name));
      if (copy.state !== 'sound') await this.#disks.write([disk], name, () => file);
      placed.set(name, { name, disk, file });
    }
    return placed;
  }

  async #moveFromLostDisk({ name, file }: Placed): Promise<void> {
    const disk = defined(this.#disks.next(1)[0]);
    await this.#disks.write([disk], name, () => file);
    this.#waiting.set(name, { name, disk, file });
  }

  async #removeUnstriped(names: readonly string[], leaving: ReadonlySet<string>): Promise<void> {
    const free = names.filter((name) => leaving.has(name) && this.#stripes.of(name).length === 0);
    for (const name of free) this.#reader.forget(name);
    await settleAll(this.#disks.present.map((disk) => disk.store.remove(free)));
  }
}
