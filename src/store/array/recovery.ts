import { settleAll } from '../../util/async.js';
import { CHECKSUM_BYTES } from '../../util/checksum.js';
import { defined } from '../../util/errors.js';
import { CONTAINER_FOLDER } from '../object-store.js';
import { protectAnew, type ArrayParts } from './audit.js';
import { DISK_TRAILER_BYTES, versionOf, wantedCopies } from './disk-file.js';
import type { DiskSet } from './disk-set.js';
import type { Disk } from './disk.js';
import { Mirror } from './mirror.js';
import { fileOfMember, memberIn } from './stripe-table.js';
import type { Stripe } from './stripe.js';

type Holders = ReadonlyMap<Disk, number>;

async function soundCopies(name: string, holders: Iterable<Disk>): Promise<Map<Disk, Buffer>> {
  const files = new Map<Disk, Buffer>();
  for (const disk of holders) {
    const copy = await disk.readCopy(name);
    if (copy.state === 'sound') files.set(disk, copy.file);
  }
  return files;
}

async function equalise(
  { disks }: ArrayParts,
  name: string,
  file: Buffer,
  homes: Iterable<Disk>,
  copies: ReadonlyMap<Disk, Buffer>,
): Promise<void> {
  await disks.write(
    [...homes].filter((disk) => !copies.get(disk)?.equals(file)),
    name,
    () => file,
  );
}

async function settleMirrored(parts: ArrayParts, name: string, holders: Holders): Promise<void> {
  const copies = await soundCopies(name, holders.keys());
  const [newest] = copies.values();
  if (newest) await equalise(parts, name, newest, parts.disks.present, copies);
}

/** A compaction that was cut off is undone. The old version has every chunk that anyone may have seen in either. */
async function settleVersions(parts: ArrayParts, name: string, holders: Holders): Promise<void> {
  const { stripes, reader } = parts;
  const own = stripes.of(name);
  const sizes = new Set([...holders.values(), ...own.map((stripe) => memberIn(stripe, name).size)]);
  if (sizes.size === 1 || (holders.size < 2 && own.length < 2)) return;
  const copies = await soundCopies(name, holders.keys());
  const versions = [...copies.values()];
  for (const stripe of own) {
    const files = await stripes.readWhole(stripe);
    if (files) versions.push(fileOfMember(stripe, files, name));
  }
  const [largest] = versions.sort((first, second) => second.length - first.length);
  if (largest) await equalise(parts, name, largest, holders.keys(), copies);
  reader.forget(name);
}

/** Whether a stripe has all its parity, and fits its members. Only one with several versions about is read. */
async function isGood(
  { disks, stripes }: ArrayParts,
  stripe: Stripe,
  files: ReadonlyMap<string, Holders>,
): Promise<boolean> {
  const parityDisks = stripe.paritySlots.flatMap((slot) => disks.at(slot) ?? []);
  if (parityDisks.some((disk) => !files.get(stripe.name)?.has(disk))) return false;
  for (const { name, slot, size, version } of stripe.members) {
    const sizes = [...(files.get(name)?.values() ?? [])];
    const isInDoubt = stripes.of(name).length > 1 || sizes.some((own) => own !== size);
    const disk = disks.at(slot);
    if (!isInDoubt || disk === undefined) continue;
    const tail = await disk.readPart(name, { offset: -CHECKSUM_BYTES, length: CHECKSUM_BYTES });
    if (tail && versionOf(tail) !== version && (await disk.readCopy(name)).state === 'sound') return false;
  }
  return true;
}

async function needsProtection(name: string, holders: Holders, disks: DiskSet): Promise<boolean> {
  if (holders.size === 1) return true;
  const tail = await defined([...holders.keys()][0]).readPart(name, {
    offset: -DISK_TRAILER_BYTES,
    length: DISK_TRAILER_BYTES,
  });
  return !tail || wantedCopies(tail) === 1 || holders.size < Math.min(wantedCopies(tail), disks.present.length);
}

/** Finishes or undoes what a crash or a failed write has left half done. It goes by listings, and reads little. */
export async function recoverArray(parts: ArrayParts): Promise<void> {
  const { disks, stripes, striper } = parts;
  await settleAll(disks.present.map((disk) => disk.repeatFailedSyncs()));
  const files = await disks.list('');
  await stripes.load();
  const containers = [...files].filter(([name]) => name.startsWith(`${CONTAINER_FOLDER}/`));
  for (const [name, holders] of containers) await settleVersions(parts, name, holders);

  const bad = new Set<Stripe>();
  for (const stripe of stripes.all()) {
    if (!(await isGood(parts, stripe, files))) bad.add(stripe);
  }
  const isCovered = (name: string): boolean => stripes.of(name).some((stripe) => !bad.has(stripe));
  for (const [name, holders] of containers) {
    if (isCovered(name) || striper.isWaiting(name) || !(await needsProtection(name, holders, disks))) continue;
    const copies = await soundCopies(name, holders.keys());
    const [file] = copies.values();
    if (file) await protectAnew(parts, name, file, [...copies.keys()]);
  }
  await striper.protect('all');
  for (const stripe of disks.isWhole ? bad : []) {
    if (stripe.members.every(({ name }) => isCovered(name))) await stripes.drop(stripe);
  }

  // Last, because a record must not outlast the data that it refers to.
  for (const [name, holders] of files) {
    if (Mirror.covers(name)) await settleMirrored(parts, name, holders);
  }
}
