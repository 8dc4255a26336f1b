import { readFileSync } from 'node:fs';

// The xattr of an ACL is a 32-bit version, then entries of a 16-bit tag, 16-bit permissions and a 32-bit id.
const VERSION = 2;
const NO_ID = 0xffffffff;
/** The tag of an entry without an id, and with one. */
const TAGS: Partial<Record<string, [number, number?]>> = { user: [1, 2], group: [4, 8], mask: [16], other: [32] };
const REQUIRED_TAGS = [1, 4, 32];
const NAME_FILES: Partial<Record<string, string>> = { user: '/etc/passwd', group: '/etc/group' };

interface Entry {
  readonly tag: number;
  readonly permissions: number;
  readonly id: number;
}

const idsByKind = new Map<string, Map<string, string>>();

function localIdOf(kind: string, name: string): string | undefined {
  if (!idsByKind.has(kind)) {
    const ids = new Map<string, string>();
    idsByKind.set(kind, ids);
    try {
      for (const [own = '', , id = ''] of readFileSync(NAME_FILES[kind] ?? '', 'latin1')
        .split('\n')
        .map((line) => line.split(':')))
        ids.set(own, id);
    } catch {
      // Then no name is known.
    }
  }
  return idsByKind.get(kind)?.get(name);
}

function entriesOf(acl: Buffer): Entry[] {
  if (acl.length % 8 !== 4 || acl.readUInt32LE() !== VERSION) return [];
  return Array.from({ length: (acl.length - 4) / 8 }, (_, index) => ({
    tag: acl.readUInt16LE(4 + 8 * index),
    permissions: acl.readUInt16LE(6 + 8 * index),
    id: acl.readUInt32LE(8 + 8 * index),
  }));
}

function kindOf(tag: number): string | undefined {
  return Object.keys(TAGS).find((kind) => TAGS[kind]?.includes(tag));
}

/** Whether Linux would take it. It refuses all access to a file with one that it does not. */
export function isSoundAcl(acl: Buffer): boolean {
  const entries = entriesOf(acl);
  const has = (tag: number): boolean => entries.some((entry) => entry.tag === tag);
  const isKnown = ({ tag, permissions }: Entry): boolean => kindOf(tag) !== undefined && permissions <= 7;
  return REQUIRED_TAGS.every(has) && entries.every(isKnown) && (entries.length === REQUIRED_TAGS.length || has(16));
}

export function formatAcl(acl: Buffer): string {
  const lines = entriesOf(acl).map(({ tag, permissions, id }) => {
    const kind = kindOf(tag) ?? '';
    const letters = [...'rwx'].map((letter, bit) => (permissions & (4 >> bit) ? letter : '-'));
    return `${kind}:${TAGS[kind]?.[1] === tag ? id : ''}:${letters.join('')}\n`;
  });
  return lines.join('');
}

function parseEntry(text: string): Entry {
  const [, kind = '', name = '', letters = '', given] = /^(\w+):([^:]*):([r-][w-][x-])(?::(\d+))?$/.exec(text) ?? [];
  const tag = TAGS[kind]?.[name === '' ? 0 : 1];
  if (tag === undefined) throw new Error('is garbled');
  const id = name === '' ? NO_ID : Number(given ?? (/^\d+$/.test(name) ? name : localIdOf(kind, name)));
  if (!(id <= NO_ID)) throw new Error(`names a ${kind} that this machine does not have; give tar --xattrs too`);
  return { tag, id, permissions: [...letters].reduce((bits, letter) => 2 * bits + Number(letter !== '-'), 0) };
}

/** A name without its number is looked up on this machine, as tar would. It throws what is wrong with the ACL. */
export function parseAcl(text: string): Buffer {
  const lines = text.split(/[,\n]/).map((line) => line.split('#', 1).join().trim());
  const entries = lines.filter(Boolean).map(parseEntry);
  entries.sort((first, second) => first.tag - second.tag || first.id - second.id);
  const acl = Buffer.alloc(4 + 8 * entries.length);
  acl.writeUInt32LE(VERSION);
  for (const [index, { tag, permissions, id }] of entries.entries()) {
    acl.writeUInt16LE(tag, 4 + 8 * index);
    acl.writeUInt16LE(permissions, 6 + 8 * index);
    acl.writeUInt32LE(id, 8 + 8 * index);
  }
  return acl;
}
