import { UserError } from '../support/errors.js';
import type { RepositoryConfig } from './config.js';
import { unwrapKey, wrapKey, type Keys } from './keys.js';

function contextOf(config: RepositoryConfig): string {
  return JSON.stringify({ ...config, key: undefined });
}

/** The configuration, with the master key wrapped under a password. */
export async function withPassword(
  config: RepositoryConfig,
  master: Buffer,
  password: string,
): Promise<RepositoryConfig> {
  return { ...config, key: await wrapKey(master, password, contextOf(config)) };
}

/** Undefined for a repository that is not encrypted. */
export async function unlock(
  config: RepositoryConfig,
  password: (() => Promise<string>) | undefined,
): Promise<Keys | undefined> {
  if (!config.features.includes('encryption')) return undefined;
  if (password === undefined) throw new UserError('the repository is encrypted; give its password');
  const keys = config.key && (await unwrapKey(config.key, await password(), contextOf(config)));
  if (keys === undefined)
    throw new UserError('the password is wrong; try again, or check VARVE_PASSWORD and VARVE_PASSWORD_FILE');
  return keys;
}
