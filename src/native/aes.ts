import { constants } from 'node:os';
import { checked } from './addon.js';
import { addonCalls } from './load.js';

/** `input` and `output` are of one length, and are the same bytes or do not overlap. */
type Message = [key: Buffer, nonce: Buffer, associated: Buffer, input: Buffer, output: Buffer, tag: Buffer];

/** What aes.c exports. A negative result is an errno. */
type AesCalls = Record<'encrypt' | 'decrypt', (...message: Message) => number>;

const calls = addonCalls<AesCalls>;

/** It fills in the tag too. */
export function encryptGcm(...message: Message): void {
  checked(calls().encrypt(...message));
}

/** False if the tag is wrong. The output is then zeros. */
export function decryptGcm(...message: Message): boolean {
  const result = calls().decrypt(...message);
  return result !== -constants.errno.EBADMSG && checked(result) === 0;
}
