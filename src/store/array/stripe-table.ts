import { forEachInParallel, settleAll } from '../../util/async.js';
import { defined, unlessDamaged, UserError } from '../../util/errors.js';
import { isSoundFile, versionOf } from './disk-file.js';
import type { DiskSet } from './disk-set.js';
import type { Disk } from './disk.js';
import {
  completeStripe,
  decodeStripe,
  MAX_STRIPE_HEADER_BYTES,
  newStripeName,
  STRIPE_FOLDER,
  type Member,
  type Stripe,
} from './stripe.js';

const HEADERS_READ_TOGETHER = 32;

/** A container's file, and the disk that it is on or is about to be on. */
export interface Placed {
  readonly name: string;
  readonly disk: Disk;
  readonly file: Buffer;
}

export function memberIn(stripe: Stripe, name: string): Member {
  return defined(stripe.members.find((member) => member.name === name));
}

/** From what `readWhole` gave. */
export function fileOfMember(stripe: Stripe, files: readonly Buffer[], name: string): Buffer {
  return defined(files[stripe.members.indexOf(memberIn(stripe, name))]);
}

/** The array's stripes. Only the parity files record them, and are read when the table is first needed whole. */
export class StripeTable {
  /** Parity files without a readable header. */
  readonly unreadable = new Set<string>();
  readonly #disks: DiskSet;
  readonly #byName = new Map<string, Stripe>();
  readonly #byMember = new Map<string, Stripe[]>();
  #loading: Promise<void> | undefined;

  constructor(disks: DiskSet) {
    this.#disks = disks;
  }

  load(): Promise<void> {
    this.#loading ??= this.#readHeaders().catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    });
    return this.#loading;
  }

  /** Adds what another process has written, or a disk has brought back. */
  reload(): Promise<void> {
    this.#loading = undefined;
    return this.load();
  }

  /** A stripe that is not known would be left behind by a change to its members, and no longer fit them. */
  async loadWhole(): Promise<void> {
    await (this.unreadable.size > 0 ? this.reload() : this.load());
    const [name] = this.unreadable;
    if (name !== undefined)
      throw new UserError('FAILED', `nothing is freed while ${name} cannot be read`, 'run `varve verify --repair`');
  }

  all(): Stripe[] {
    return [...this.#byName.values()];
  }

  /** One, except in the middle of a change. That with the container's largest version, before compaction, is first. */
  of(name: string): readonly Stripe[] {
    const stripes = this.#byMember.get(name) ?? [];
    return stripes.toSorted((first, second) => memberIn(second, name).size - memberIn(first, name).size);
  }

  /** Writes the parity of containers that lie on different disks. */
  async write(group: readonly Placed[]): Promise<void> {
    const parityDisks = this.#disks.next(
      this.#disks.parity,
      group.map(({ disk }) => disk),
    );
    if (parityDisks.length < this.#disks.parity) throw new Error('too few disks are left for the parity');
    const stripe: Stripe = {
      name: newStripeName(),
      members: group.map(({ name, disk, file }) => ({
        name,
        slot: disk.slot,
        size: file.length,
        version: versionOf(file),
      })),
      paritySlots: parityDisks.map(({ slot }) => slot),
    };
    const files = await completeStripe(
      stripe,
      group.map(({ file }) => file),
    );
    // Known before it is whole, so that what a failure leaves is cleaned up.
    this.#add(stripe);
    await this.#disks.write(parityDisks, stripe.name, (position) => defined(files[group.length + position]));
  }

  async drop(stripe: Stripe): Promise<void> {
    await settleAll(this.#disks.present.map((disk) => disk.store.remove([stripe.name])));
    this.#byName.delete(stripe.name);
    for (const { name } of stripe.members) {
      const others = this.of(name).filter((other) => other !== stripe);
      if (others.length > 0) this.#byMember.set(name, others);
      else this.#byMember.delete(name);
    }
  }

  /** All of a stripe's files, decoded where need be. Undefined if too few are sound. `lost` is not even tried. */
  async readWhole(
    stripe: Stripe,
    lost?: string,
    atHand?: (name: string) => Buffer | undefined,
  ): Promise<Buffer[] | undefined> {
    const { members, paritySlots } = stripe;
    const files = await Promise.all(
      members.map(async ({ name, slot, version }) => {
        if (name === lost) return undefined;
        const kept = atHand?.(name);
        const file = kept && versionOf(kept) === version ? kept : await this.#readSound(slot, name);
        return file && versionOf(file) === version ? file : undefined;
      }),
    );
    const isEnough = (): boolean => files.filter(Boolean).length >= members.length;
    for (const slot of paritySlots) files.push(isEnough() ? undefined : await this.#readSound(slot, stripe.name));
    if (!isEnough()) return undefined;
    const whole = await completeStripe(stripe, files);
    const isRight = ({ name, version }: Member, position: number): boolean =>
      files[position] !== undefined ||
      (isSoundFile(name, defined(whole[position])) && versionOf(defined(whole[position])) === version);
    return members.every(isRight) ? whole : undefined;
  }

  async #readSound(slot: number, name: string): Promise<Buffer | undefined> {
    const copy = await this.#disks.at(slot)?.readCopy(name);
    return copy?.state === 'sound' ? copy.file : undefined;
  }

  async #readHeaders(): Promise<void> {
    const unknown = [...(await this.#disks.list(STRIPE_FOLDER))].filter(([name]) => !this.#byName.has(name));
    this.unreadable.clear();
    await forEachInParallel(unknown, HEADERS_READ_TOGETHER, async ([name, holders]) => {
      for (const disk of holders.keys()) {
        const head = await disk.readPart(name, { offset: 0, length: MAX_STRIPE_HEADER_BYTES });
        const stripe = head && unlessDamaged(() => decodeStripe(head));
        if (stripe?.name === name) return this.#add(stripe);
      }
      this.unreadable.add(name);
    });
  }

  #add(stripe: Stripe): void {
    if (this.#byName.has(stripe.name)) return;
    this.#byName.set(stripe.name, stripe);
    for (const { name } of stripe.members) this.#byMember.set(name, [...this.of(name), stripe]);
  }
}
