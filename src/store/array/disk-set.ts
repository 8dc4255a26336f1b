import { randomUUID } from 'node:crypto';
import { settleAll } from '../../util/async.js';
import { defined, UserError } from '../../util/errors.js';
import type { Log } from '../../util/log.js';
import type { FileSystem } from '../file-system.js';
import { CHANGES_FOLDER, Disk, type Copy, type Label } from './disk.js';

const NO_LABEL = 'has no label';
const NOT_FILLED = 'is not filled yet';
const OUT_OF_DATE = 'is an older image of itself';
const BARE = 'is a bare mount point: mount a disk there, or name another folder with `varve attach`';
const WAY_OUT = 'bring the disk back, or put an empty folder in its place and run `varve verify --repair`';

/** The disks of an array that are there, known by their labels and not by their paths. */
export class DiskSet {
  /** By slot. */
  present: Disk[] = [];
  readonly log: Log;
  #label: Omit<Label, 'slot' | 'id'>;
  /** The given folders that are not one of the array's disks, and why. */
  readonly #strangers = new Map<Disk, string>();
  /** Replacements that are being filled, and the ids that they will have. */
  readonly #filling = new Map<Disk, string>();
  /** Those that were there, and may only have been unplugged. */
  readonly #dropped = new Set<Disk>();
  #nextSlot = 0;
  /** Every disk that is up to date has got this far. */
  #changeCount = 0;

  private constructor({ repository, parity, roster, generation }: Label, log: Log) {
    this.log = log;
    this.#label = { repository, parity, roster, generation };
  }

  /** The folders must be blank. */
  static async format(disks: readonly Disk[], parity: number, repository: string): Promise<void> {
    const roster = disks.map(() => randomUUID());
    for (const [slot, disk] of disks.entries()) {
      await disk.writeLabel({ repository, parity, roster, generation: 1, slot, id: defined(roster[slot]) });
      await disk.store.create(`${CHANGES_FOLDER}/0`, []);
    }
  }

  /** Without `repository`, the first disk that has a label decides which array is meant. */
  static async open(disks: readonly Disk[], repository: string | undefined, log: Log): Promise<DiskSet> {
    const labels = await Promise.all(disks.map((disk) => disk.readLabel()));
    const wanted = repository ?? labels.find(Boolean)?.repository;
    const ours = labels.filter((label) => label !== undefined).filter((label) => label.repository === wanted);
    const [newest] = ours.sort((first, second) => second.generation - first.generation);
    if (newest === undefined) {
      const paths = disks.map(({ path }) => path).join(', ');
      throw new UserError(
        'FAILED',
        `none of ${paths} is a disk of this repository`,
        'mount the disks, or name them with `varve attach`',
      );
    }
    const set = new DiskSet(newest, log);
    await set.#admitAll(disks, labels);
    return set;
  }

  get repository(): string {
    return this.#label.repository;
  }

  get parity(): number {
    return this.#label.parity;
  }

  get size(): number {
    return this.#label.roster.length;
  }

  get isWhole(): boolean {
    return this.present.length === this.size && this.#filling.size === 0;
  }

  /** New data must get its full parity. And only with a majority can two halves of an array never go separate ways. */
  get isWritable(): boolean {
    return this.present.length > Math.max(this.parity, this.size / 2) && this.missingCount <= this.parity;
  }

  get missingCount(): number {
    return this.size - this.present.length + this.#filling.size;
  }

  /** Undefined if all is well. */
  get trouble(): string | undefined {
    if (this.isWhole) return undefined;
    const missing = this.missingCount;
    const causes = [...this.#strangers].map(([{ path }, why]) => `${path} ${why}`).join(', ');
    const state =
      missing > this.parity
        ? 'which is more than parity makes up for; bring them back, or restore what is left'
        : `so the repository is degraded; ${WAY_OUT}`;
    return `${missing} of ${this.size} disks ${missing === 1 ? 'is' : 'are'} missing${causes && ` (${causes})`}, ${state}`;
  }

  at(slot: number): Disk | undefined {
    return this.present.find((disk) => disk.slot === slot);
  }

  /** Up to `count` disks in turn, so that data and parity spread evenly. */
  next(count: number, except: readonly Disk[] = []): Disk[] {
    const others = this.present.filter((disk) => !except.includes(disk));
    const turn = ({ slot }: Disk): number => (slot - this.#nextSlot + this.size) % this.size;
    const chosen = others.sort((first, second) => turn(first) - turn(second)).slice(0, Math.max(0, count));
    if (except.length === 0) this.#nextSlot = ((chosen.at(-1)?.slot ?? 0) + 1) % this.size;
    return chosen;
  }

  async disksWith(name: string): Promise<Disk[]> {
    const disks = this.present;
    const found = await Promise.all(disks.map((disk) => disk.has(name)));
    return disks.filter((_, position) => found[position]);
  }

  /** The first sound copy of a file, and the first damaged one on the way to it. Each such one is logged. */
  async findCopy(name: string): Promise<{ sound?: Buffer; damaged?: Copy | undefined }> {
    let damaged: Copy | undefined;
    for (const disk of this.present) {
      const copy = await disk.readCopy(name);
      if (copy.state === 'sound') return { sound: copy.file, damaged };
      if (copy.state === 'missing') continue;
      this.log.problem(`${name} is damaged on ${disk.path}; run \`varve verify --repair\``);
      damaged ??= copy;
    }
    return { damaged };
  }

  /** Ends only when every write has, also if one fails. */
  async write(disks: readonly Disk[], name: string, fileFor: (position: number) => Buffer): Promise<void> {
    await settleAll(disks.map((disk, position) => disk.store.replace(name, [fileFor(position)])));
  }

  /** By name, the disks that have each file below a folder, and its size there. */
  async list(folder: string): Promise<Map<string, Map<Disk, number>>> {
    await this.dropLost();
    return this.listPresent(folder);
  }

  /** As `list`, for a caller that has just dropped the lost disks. */
  async listPresent(folder: string): Promise<Map<string, Map<Disk, number>>> {
    const files = new Map<string, Map<Disk, number>>();
    for (const disk of this.present) {
      const objects = await disk.listing(folder);
      if (objects === undefined) this.#drop(disk, 'cannot be listed');
      for (const { name, size } of objects ?? []) {
        files.set(name, (files.get(name) ?? new Map<Disk, number>()).set(disk, size));
      }
    }
    return files;
  }

  /** Gives up the disks that have gone since they were opened. */
  async dropLost({ triesWriting = false } = {}): Promise<void> {
    for (const disk of this.present) {
      if ((await disk.readLabel())?.id !== this.#labelOf(disk).id) this.#drop(disk, 'has stopped answering');
      else if (triesWriting && !(await disk.takesWrites())) this.#drop(disk, 'takes no writes');
    }
  }

  /** Call it before anything is removed or replaced. A disk that is later put back from an image then stands out. */
  async countChange(): Promise<void> {
    const counts = await Promise.all(this.present.map((disk) => disk.changeCounts()));
    const next = 1 + Math.max(this.#changeCount, ...counts.flat());
    await this.write(this.present, `${CHANGES_FOLDER}/${next}`, () => Buffer.alloc(0));
    this.#changeCount = next;
    const earlier = [...new Set(counts.flat())].map((count) => `${CHANGES_FOLDER}/${count}`);
    await settleAll(this.present.map((disk) => disk.store.remove(earlier)));
  }

  /** Whether so many disks have gone since they were opened that what is missing may well be on them. */
  get isAway(): boolean {
    return this.#dropped.size > 0 && this.missingCount > this.parity;
  }

  /** Takes in the disks that are back. Returns whether there were any. */
  async readmit(): Promise<boolean> {
    const before = this.present.length;
    for (const [disk, why] of [...this.#strangers]) {
      const label = this.#dropped.has(disk) || why === NO_LABEL ? await disk.readLabel() : undefined;
      if (label === undefined || !this.#label.roster.includes(label.id)) continue;
      disk.id = label.id;
      if (!(await disk.takesWrites()) || !(await disk.listing(CHANGES_FOLDER))) continue;
      this.#strangers.delete(disk);
      await this.#admitAll([disk], [label]);
      if (!this.present.includes(disk)) continue;
      this.#dropped.delete(disk);
      this.log.event(`${disk.path} is back`);
    }
    return this.present.length > before;
  }

  /** Takes in the disks that have come back, and blank folders for those that have not. Returns what it did. */
  async takeReplacements(files: FileSystem, isBare: (path: string) => Promise<boolean>): Promise<string[]> {
    await this.dropLost();
    const strangers = [...this.#strangers.keys()].map(({ path }) => new Disk(path, files));
    this.#strangers.clear();
    const labels = await Promise.all(strangers.map((disk) => disk.readLabel()));
    await this.#admitAll(strangers, labels);
    const wasDropped = new Set([...this.#dropped].map(({ path }) => path));
    this.#dropped.clear();
    for (const disk of this.#strangers.keys()) if (wasDropped.has(disk.path)) this.#dropped.add(disk);
    // They could not be filled, and would shut out disks that may only be unmounted.
    if (this.missingCount > this.parity) return [];

    const taken: string[] = [];
    for (const [disk, why] of this.#strangers) {
      const earlier = why === NOT_FILLED || why === OUT_OF_DATE ? labels[strangers.indexOf(disk)] : undefined;
      const slot = earlier?.slot ?? this.#label.roster.findIndex((_, other) => !this.at(other));
      if (slot < 0 || this.at(slot) || !(earlier ?? (await disk.isBlank()))) continue;
      if (!earlier && (await isBare(disk.path))) {
        this.#strangers.set(disk, BARE);
        continue;
      }
      const id = randomUUID();
      await disk.writeLabel({ ...this.#label, slot, id });
      if (earlier) await disk.clear();
      this.#filling.set(disk, id);
      this.#strangers.delete(disk);
      this.#dropped.delete(disk);
      this.#seat(disk, slot);
      taken.push(`${disk.path} takes the place of disk ${slot + 1}`);
    }
    return taken;
  }

  async disksWithBadLabels(): Promise<Disk[]> {
    const sound = await Promise.all(this.present.map((disk) => disk.hasLabel(this.#labelOf(disk))));
    return this.present.filter((_, position) => !sound[position]);
  }

  /** Call it when the replacements are full. From then on the disks that they replace are strangers. */
  async saveRoster(): Promise<void> {
    if (this.#filling.size > 0) {
      await this.countChange();
      const roster = [...this.#label.roster];
      for (const [{ slot }, id] of this.#filling) roster[slot] = id;
      this.#label = { ...this.#label, roster, generation: this.#label.generation + 1 };
    }
    for (const disk of await this.disksWithBadLabels()) await disk.renewLabel(this.#labelOf(disk));
    this.#filling.clear();
  }

  #labelOf(disk: Disk): Label {
    return { ...this.#label, slot: disk.slot, id: this.#filling.get(disk) ?? defined(this.#label.roster[disk.slot]) };
  }

  #isUnfinished({ generation, roster, id }: Label): boolean {
    return generation === this.#label.generation && !roster.includes(id);
  }

  #drop(disk: Disk, why: string): void {
    this.present = this.present.filter((other) => other !== disk);
    this.#filling.delete(disk);
    this.#strangers.set(disk, why);
    this.#dropped.add(disk);
    this.log.problem(defined(this.trouble));
  }

  async #admitAll(disks: readonly Disk[], labels: readonly (Label | undefined)[]): Promise<void> {
    const before = this.present;
    for (const [position, disk] of disks.entries()) this.#admit(disk, labels[position]);
    const admitted = this.present.filter((disk) => !before.includes(disk));
    const counts = await Promise.all(admitted.map((disk) => disk.changeCounts()));
    // A count is removed only once every disk has the next. So the lowest on any disk has been on all.
    const reached = (this.#changeCount = Math.max(this.#changeCount, ...counts.map((own) => own[0] ?? 0)));
    for (const [position, disk] of admitted.entries()) {
      if ((counts[position]?.at(-1) ?? 0) >= reached) continue;
      this.present = this.present.filter((other) => other !== disk);
      this.#strangers.set(disk, OUT_OF_DATE);
    }
  }

  #admit(disk: Disk, label: Label | undefined): void {
    if (label === undefined) this.#strangers.set(disk, NO_LABEL);
    else if (label.repository !== this.repository) this.#strangers.set(disk, 'belongs to another repository');
    else if (this.#isUnfinished(label)) this.#strangers.set(disk, NOT_FILLED);
    else if (this.#label.roster[label.slot] !== label.id) this.#strangers.set(disk, 'has been replaced');
    else if (this.at(label.slot)) this.#strangers.set(disk, 'is named twice');
    else this.#seat(disk, label.slot);
  }

  #seat(disk: Disk, slot: number): void {
    disk.slot = slot;
    disk.id = this.#labelOf(disk).id;
    this.present = [...this.present, disk].sort((first, second) => first.slot - second.slot);
  }
}
