import { LRUCache } from 'lru-cache';
import { ignore, SerialQueue } from '../../util/async.js';
import { MIB } from '../../util/bytes.js';
import { DamageError, defined } from '../../util/errors.js';
import { lruOf } from '../../util/lru.js';
import { boundsOf, PartialDamageError, type ByteRange } from '../object-store.js';
import { objectIn, withTrailer } from './disk-file.js';
import type { DiskSet } from './disk-set.js';
import { fileOfMember, type StripeTable } from './stripe-table.js';

const CACHE = { max: 64, maxSize: 256 * MIB };
const REMEMBERED_DECODINGS = 4096;

/** Reads containers from whichever disk has them, and decodes those that none has. */
export class ContainerReader {
  readonly #disks: DiskSet;
  readonly #stripes: StripeTable;
  /** The cooperative cache of RepEC+: a container that decoding needs is read once, for its own sake and for that. */
  readonly #cache = new LRUCache<string, Buffer>({ ...CACHE, sizeCalculation: ({ length }) => length + 1 });
  /** Containers whose stripes have been decoded lately. */
  readonly #decoded = lruOf<string, true>(REMEMBERED_DECODINGS);
  /** One at a time, so that readers who miss the same stripe share its decoding. */
  readonly #decoding = new SerialQueue();

  constructor(disks: DiskSet, stripes: StripeTable) {
    this.#disks = disks;
    this.#stripes = stripes;
  }

  /** A range is not verified here. A reader who finds it damaged asks for the whole. */
  async read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    await this.#decoding.idle();
    if (range && !this.#disks.isWhole) await this.#keepIfNeededToDecode(name).catch(ignore);
    for (const disk of range && !this.#cache.has(name) ? this.#disks.present : []) {
      const part = await disk.readPart(name, withTrailer(defined(range)));
      if (part) return objectIn(part);
    }
    const file = this.#cache.get(name) ?? (await this.readFile(name));
    if (file === undefined) return undefined;
    const object = objectIn(file);
    if (range === undefined) return object;
    const part = Buffer.from(object.subarray(...boundsOf(range, object.length)));
    // The reader's own cache has it now.
    if (part.length > object.length / 2 && this.#decoded.has(name)) this.#cache.delete(name);
    return part;
  }

  /** A sound file. Undefined if the array has never heard of it. */
  async readFile(name: string): Promise<Buffer | undefined> {
    const { sound, damaged } = await this.#disks.findCopy(name);
    if (sound) return damaged ? this.#keep(name, sound) : sound;
    await this.#stripes.load();
    const decoded = await this.#decoding.run(async () => this.#cache.get(name) ?? (await this.#decode(name)));
    if (decoded && !damaged && this.#disks.isWhole)
      this.#disks.log.problem(`${name} is missing from its disk; run \`varve verify --repair\``);
    if (decoded || (!damaged && this.#stripes.of(name).length === 0)) return decoded;
    const message = 'it is lost, and too little of its stripe is left to decode it';
    throw damaged?.file ? new PartialDamageError(message, objectIn(damaged.file)) : new DamageError(message);
  }

  forget(name: string): void {
    this.#cache.delete(name);
  }

  /** Neighbours in a stripe were written together, so the lost one is likely to be wanted soon. */
  async #keepIfNeededToDecode(name: string): Promise<void> {
    await this.#stripes.load();
    const members = this.#stripes.of(name).flatMap((stripe) => stripe.members);
    const own = members.find((member) => member.name === name);
    if (own === undefined || members.every(({ slot }) => this.#disks.at(slot))) return;
    await this.#decoding.run(async () => {
      if (this.#cache.has(name) || this.#decoded.has(name)) return;
      const copy = await this.#disks.at(own.slot)?.readCopy(name);
      if (copy?.state === 'sound') this.#keep(name, copy.file);
    });
  }

  async #decode(name: string): Promise<Buffer | undefined> {
    for (const stripe of this.#stripes.of(name)) {
      const files = await this.#stripes.readWhole(stripe, name, (member) => this.#cache.get(member));
      if (files === undefined) continue;
      for (const [position, member] of stripe.members.entries()) {
        this.#decoded.set(member.name, true);
        // One that was kept for this has been read for its own sake already.
        if (member.name !== name && !this.#cache.delete(member.name)) this.#keep(member.name, defined(files[position]));
      }
      return this.#keep(name, fileOfMember(stripe, files, name));
    }
    return undefined;
  }

  #keep(name: string, file: Buffer): Buffer {
    this.#cache.set(name, file);
    return file;
  }
}
