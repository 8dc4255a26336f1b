import { PosixError } from '../util/errors.js';

// The xattr is a 32-bit version, then entries of a 16-bit tag, 16-bit permissions and a 32-bit id.
const VERSION = 2;
const HEADER_BYTES = 4;
const ENTRY_BYTES = 8;
const TAG = { owner: 0x01, owningGroup: 0x04, mask: 0x10, other: 0x20 };

/** Where the three entries that mirror the mode keep their permissions, and which bits of the mode they are. */
function modeFields(acl: Buffer): { offset: number; shift: number }[] {
  const isWellFormed = acl.length % ENTRY_BYTES === HEADER_BYTES && acl.readUInt32LE(0) === VERSION;
  const offsets = new Map<number, number>();
  for (let entry = HEADER_BYTES; isWellFormed && entry < acl.length; entry += ENTRY_BYTES) {
    offsets.set(acl.readUInt16LE(entry), entry + 2);
  }
  const groupTag = offsets.has(TAG.mask) ? TAG.mask : TAG.owningGroup;
  return [TAG.other, groupTag, TAG.owner].map((tag, position) => {
    const offset = offsets.get(tag);
    if (offset === undefined) throw new PosixError('EINVAL');
    return { offset, shift: 3 * position };
  });
}

/** The nine permission bits that go with an ACL. */
export function permissionsOf(acl: Buffer): number {
  let permissions = 0;
  for (const { offset, shift } of modeFields(acl)) permissions |= (acl.readUInt16LE(offset) & 7) << shift;
  return permissions;
}

/** The ACL after a chmod. */
export function aclWithPermissions(acl: Buffer, mode: number): Buffer {
  const changed = Buffer.from(acl);
  for (const { offset, shift } of modeFields(acl)) changed.writeUInt16LE((mode >> shift) & 7, offset);
  return changed;
}

/** An ACL of only the three basic entries says nothing that the mode does not. */
export function saysMoreThanMode(acl: Buffer): boolean {
  return acl.length > HEADER_BYTES + 3 * ENTRY_BYTES;
}
