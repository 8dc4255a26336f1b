import { isUtf8 } from 'node:buffer';

/**
 * A file name as the kernel knows it: one character per byte, in no encoding.
 * Comparing two with `<` gives byte order.
 */
export type RawName = string & { readonly brand: 'RawName' };

export const NO_NAME = '' as RawName;
export const MAX_NAME_BYTES = 255;

/** In text, a byte that is not UTF-8 is this plus its value: a lone surrogate, as in Python's `surrogateescape`. */
const ESCAPE_BASE = 0xdc00;
export const ESCAPED_BYTE = /[\udc80-\udcff]/u;
/** A byte above ASCII, with as many continuation bytes as it announces. */
const SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

export function rawName(bytes: Buffer, start = 0, end = bytes.length): RawName {
  return bytes.toString('latin1', start, end) as RawName;
}

export function nameBytes(name: RawName): Buffer {
  return Buffer.from(name, 'latin1');
}

/** It loses nothing: `nameFromText` gives the same bytes back. */
export function nameToText(name: RawName): string {
  return name.replace(SEQUENCE, (sequence) => {
    const bytes = nameBytes(sequence as RawName);
    return isUtf8(bytes) ? bytes.toString() : String.fromCharCode(...[...bytes].map((byte) => ESCAPE_BASE + byte));
  });
}

export function nameFromText(text: string): RawName {
  const bytesOf = (character: string): string =>
    ESCAPED_BYTE.test(character)
      ? String.fromCharCode(character.charCodeAt(0) - ESCAPE_BASE)
      : rawName(Buffer.from(character));
  return [...text].map(bytesOf).join('') as RawName;
}

export function joinNames(parent: RawName, child: RawName): RawName {
  return parent === NO_NAME ? child : (`${parent}/${child}` as RawName);
}

export function splitNames(path: RawName): RawName[] {
  return path === NO_NAME ? [] : (path.split('/') as RawName[]);
}

/** The folder of a path, and its last name. */
export function splitLastName(path: RawName): { folder: RawName; name: RawName } {
  const slash = path.lastIndexOf('/');
  return { folder: path.slice(0, Math.max(0, slash)) as RawName, name: path.slice(slash + 1) as RawName };
}

/** Names come from users. A control character in one must not break a line or steer the terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\udc80-\udcff]/gu, (character) =>
    [...nameBytes(nameFromText(character))].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join(''),
  );
}
