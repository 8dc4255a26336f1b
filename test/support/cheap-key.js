import { randomBytes } from 'node:crypto';
import { withPassword } from '../../dist/config/password.js';
import { KEY_BYTES } from '../../dist/crypto/cipher.js';
import { OpenStore } from '../../dist/repository/open-store.js';
import { surroundings } from './surroundings.js';

/** Makes a new, empty repository an encrypted one whose password is checked at once, not in half a second. */
export async function encryptCheaply(path, password) {
  const costs = { cost: 16, blockSize: 1, parallelization: 1 };
  const store = await OpenStore.open(path, surroundings(), { lock: 'shared' });
  const { config, configFile } = store.parts;
  const encrypted = { ...config, features: ['encryption', ...config.features] };
  const withKey = await withPassword(encrypted, randomBytes(KEY_BYTES), password, costs);
  await configFile.update(() => withKey).finally(() => store.close());
}
