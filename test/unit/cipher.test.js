import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { decrypt, encrypt } from '../../dist/crypto/cipher.js';
import { DamageError } from '../../dist/util/errors.js';
import { KIB, propertyOptions, seededBytes } from '../support/data.js';
import { test } from '../support/test.js';

test("the addon's AES-GCM equals Node's, and a changed bit gives only zeros", (t) => {
  const lengths = fc.oneof(fc.nat(40), fc.nat(20 * KIB));
  const property = fc.property(lengths, fc.nat(20), fc.nat(), (length, contextBytes, dice) => {
    const [key, plain, context] = [seededBytes(dice, 32), seededBytes(length, length), seededBytes('c', contextBytes)];
    const nonce = Buffer.alloc(12);
    nonce.writeUInt32LE(dice);
    const reference = createCipheriv('aes-256-gcm', key, nonce).setAAD(context);
    const expected = Buffer.concat([reference.update(plain), reference.final(), reference.getAuthTag()]);

    const stored = Buffer.alloc(length + 16);
    const message = { secret: stored.subarray(0, length), tag: stored.subarray(length) };
    encrypt(key, dice, plain, message, context);
    t.true(stored.equals(expected));
    const opened = Buffer.alloc(length, 1);
    decrypt(key, dice, message, opened, context);
    t.true(opened.equals(plain));

    t.throws(() => decrypt(key, dice, message, opened, Buffer.from('another')), { instanceOf: DamageError });
    stored[dice % stored.length] ^= 1;
    t.throws(() => decrypt(key, dice, message, opened.fill(1), context), { instanceOf: DamageError });
    t.true(opened.equals(Buffer.alloc(length)));
  });
  fc.assert(property, propertyOptions(60));
});
