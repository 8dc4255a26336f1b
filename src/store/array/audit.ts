import { defined } from '../../util/errors.js';
import type { Finding } from '../redundancy.js';
import type { ContainerReader } from './container-reader.js';
import { versionOf, wantedCopies } from './disk-file.js';
import type { DiskSet } from './disk-set.js';
import type { Copy, Disk } from './disk.js';
import { Mirror } from './mirror.js';
import { fileOfMember, memberIn, type StripeTable } from './stripe-table.js';
import type { Stripe } from './stripe.js';
import type { Striper } from './striper.js';

export interface ArrayParts {
  readonly disks: DiskSet;
  readonly mirror: Mirror;
  readonly stripes: StripeTable;
  readonly reader: ContainerReader;
  readonly striper: Striper;
}

export interface AuditOptions {
  readonly repair: boolean;
  /** The object may be on its way, or a crash may have cut it off. Then copies and parity that it lacks are no fault. */
  readonly mayBeUnfinished: boolean;
}

/** Reads every copy of one object and its parity, and puts right what it can if it is told to. */
export class Audit {
  readonly #findings: Finding[] = [];
  readonly #parts: ArrayParts;
  readonly #name: string;
  readonly #options: AuditOptions;

  constructor(parts: ArrayParts, name: string, options: AuditOptions) {
    this.#parts = parts;
    this.#name = name;
    this.#options = options;
  }

  async run(): Promise<Finding[]> {
    const { disks, stripes } = this.#parts;
    const copies = new Map<Disk, Copy>();
    for (const disk of disks.present) copies.set(disk, await disk.readCopy(this.#name));
    if (Mirror.covers(this.#name)) {
      await this.#checkCopies(copies, this.#options.mayBeUnfinished ? [] : disks.present, firstSound(copies));
    } else {
      await stripes.load();
      await this.#checkContainer(copies);
    }
    return this.#findings;
  }

  async #checkContainer(copies: ReadonlyMap<Disk, Copy>): Promise<void> {
    const { disks, stripes, striper } = this.#parts;
    const name = this.#name;
    const own = stripes.of(name);
    const file = firstSound(copies) ?? (await this.#decode(own));
    await this.#checkCopies(
      copies,
      own.flatMap((stripe) => disks.at(memberIn(stripe, name).slot) ?? []),
      file,
    );
    if (this.#options.mayBeUnfinished) return;
    for (const stripe of own) {
      const { slot, version } = memberIn(stripe, name);
      const copy = [...copies].find(([disk]) => disk.slot === slot)?.[1];
      if (copy?.state === 'sound' && versionOf(copy.file) !== version) {
        await this.#note(
          `${stripe.name} does not fit ${name}`,
          disks.isWhole ? () => striper.retire([stripe], new Set()) : undefined,
        );
      } else if (stripe.members[0]?.name === name) {
        await this.#checkParity(stripe);
      }
    }
    // The copies or the parity that it seems to lack may be on a disk that is missing.
    if (file === undefined || own.length > 0 || striper.isWaiting(name) || disks.present.length < disks.size) return;

    const holders = [...copies].filter(([, { state }]) => state !== 'missing').map(([disk]) => disk);
    if (wantedCopies(file) === 1 || holders.length < wantedCopies(file)) {
      await this.#note(`${name} lacks its ${wantedCopies(file) === 1 ? 'parity' : 'copies'}`, () =>
        protectAnew(this.#parts, name, file, holders),
      );
    }
  }

  async #decode(own: readonly Stripe[]): Promise<Buffer | undefined> {
    for (const stripe of own) {
      const files = await this.#parts.stripes.readWhole(stripe, this.#name);
      if (files) return fileOfMember(stripe, files, this.#name);
    }
    return undefined;
  }

  async #checkCopies(copies: ReadonlyMap<Disk, Copy>, homes: readonly Disk[], file: Buffer | undefined): Promise<void> {
    // It has been removed since it was listed.
    if (Mirror.covers(this.#name) && [...copies.values()].every(({ state }) => state === 'missing')) return;
    for (const [disk, copy] of copies) {
      const differs =
        homes.includes(disk) && Mirror.covers(this.#name) && copy.state === 'sound' && !file?.equals(copy.file);
      const state = differs ? 'out of date' : copy.state;
      if (state === 'sound' || (state === 'missing' && !homes.includes(disk))) continue;
      await this.#note(
        `${this.#name} is ${state} on ${disk.path}`,
        file && (() => this.#parts.disks.write([disk], this.#name, () => file)),
      );
    }
  }

  async #checkParity(stripe: Stripe): Promise<void> {
    const { disks, stripes } = this.#parts;
    for (const [position, slot] of stripe.paritySlots.entries()) {
      const disk = disks.at(slot);
      const state = (await disk?.readCopy(stripe.name))?.state;
      if (disk === undefined || state === 'sound') continue;
      const file = this.#options.repair
        ? (await stripes.readWhole(stripe))?.[stripe.members.length + position]
        : undefined;
      await this.#note(
        `${stripe.name} is ${state} on ${disk.path}`,
        file && (() => disks.write([disk], stripe.name, () => file)),
      );
    }
  }

  async #note(problem: string, repair: (() => Promise<void>) | undefined): Promise<void> {
    const isRepaired = this.#options.repair && repair !== undefined;
    if (isRepaired) await repair();
    this.#findings.push({ problem, isRepaired });
  }
}

/** What the audits of all objects leave: the labels, and parity files that belong to no stripe that is known. */
export async function auditLabelsAndStrays(
  { disks, mirror, stripes, striper }: ArrayParts,
  repair: boolean,
): Promise<Finding[]> {
  const strays = [...stripes.unreadable];
  if (strays.length > 0) await stripes.reload();
  // One that can be read after all has members that this round has missed.
  const isRoundWhole = strays.every((name) => stripes.unreadable.has(name));
  // While a disk is being filled, such a file may be all that is left of a container.
  const removesStrays = repair && isRoundWhole && disks.isWhole;
  const findings = [
    ...(await disks.disksWithBadLabels()).map(({ path }) => ({
      problem: `the label of ${path} is damaged or out of date`,
      isRepaired: repair && isRoundWhole,
    })),
    ...strays.map((name) => ({ problem: `${name} could not be read`, isRepaired: removesStrays })),
  ];
  if (repair) await striper.protect('all');
  if (repair && isRoundWhole) await disks.saveRoster();
  if (removesStrays) await mirror.remove(strays).then(() => stripes.reload());
  return findings;
}

function firstSound(copies: ReadonlyMap<Disk, Copy>): Buffer | undefined {
  return [...copies.values()].find(({ state }) => state === 'sound')?.file;
}

/** For a container in no stripe, that `holders` have sound. The caller ends with `striper.protect('all')`. */
export async function protectAnew(
  { disks, striper }: ArrayParts,
  name: string,
  file: Buffer,
  holders: readonly Disk[],
): Promise<void> {
  if (wantedCopies(file) > 1)
    return disks.write(disks.next(wantedCopies(file) - holders.length, holders), name, () => file);
  striper.add({ name, disk: defined(holders[0]), file });
  await striper.protect('full-stripes');
}
