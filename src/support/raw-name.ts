/**
 * A file name as the kernel knows it: one character per byte, in no encoding.
 * Comparing two with `<` gives byte order.
 */
export type RawName = string & { readonly brand: 'RawName' };

export const NO_NAME = '' as RawName;

export function rawName(bytes: Buffer, start = 0, end = bytes.length): RawName {
  return bytes.toString('latin1', start, end) as RawName;
}

export function nameFromText(text: string): RawName {
  return rawName(Buffer.from(text));
}

export function nameBytes(name: RawName): Buffer {
  return Buffer.from(name, 'latin1');
}

/** For people to read. Bytes that are not UTF-8 become U+FFFD. */
export function nameToText(name: RawName): string {
  return nameBytes(name).toString();
}

export function joinNames(parent: RawName, child: RawName): RawName {
  return parent === NO_NAME ? child : (`${parent}/${child}` as RawName);
}
