import { unwrapKey, wrapKey, type Keys, type WrappedKey } from '../crypto/keys.js';
import { UserError } from '../util/errors.js';
import { LATE_FEATURES, type RepositoryConfig } from './config.js';

function contextOf(config: RepositoryConfig): string {
  const features = config.features.filter((feature) => !LATE_FEATURES.includes(feature));
  return JSON.stringify({ ...config, features, key: undefined });
}

/** The configuration, with the master key wrapped under a password. */
export async function withPassword(
  config: RepositoryConfig,
  master: Buffer,
  password: string,
  costs?: WrappedKey['scrypt'],
): Promise<RepositoryConfig> {
  return { ...config, key: await wrapKey(master, password, contextOf(config), costs) };
}

/** Undefined for a repository that is not encrypted. */
export async function unlock(
  config: RepositoryConfig,
  password: (() => Promise<string>) | undefined,
): Promise<Keys | undefined> {
  if (!config.features.includes('encryption')) return undefined;
  if (password === undefined)
    throw new UserError('PASSWORD_NEEDED', 'the repository is encrypted', 'give its password');
  const open = async (attempt: string): Promise<Keys | undefined> =>
    config.key && unwrapKey(config.key, attempt, contextOf(config));
  const given = await password();
  const keys = await open(given);
  if (keys) return keys;
  const hints = { 'at its end': given.trimEnd(), 'around it': given.trim() };
  for (const [where, trimmed] of Object.entries(hints)) {
    if (trimmed !== given && (await open(trimmed)))
      throw new UserError(
        'WRONG_PASSWORD',
        `the password is wrong, but would be right without the spaces ${where}`,
        'remove them',
      );
  }
  throw new UserError(
    'WRONG_PASSWORD',
    'the password is wrong',
    'try again, or check VARVE_PASSWORD and VARVE_PASSWORD_FILE',
  );
}
