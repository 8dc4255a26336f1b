import type { ObjectStore } from '../store/object-store.js';
import { decodeCheckedJson, encodeCheckedJson } from '../util/checksum.js';
import { describeError, isUnreadable } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { RepositoryConfig } from './config.js';
import { REWRITE_NAMES, type RewriteName } from './rewrite-names.js';

/** A choice made after `init`. It is not in the configuration, because the wrapped key fits only the one it was made for. */
export const REWRITE_OBJECT = 'rewrite';

interface ChoiceParts {
  readonly store: ObjectStore;
  readonly config: Pick<RepositoryConfig, 'rewrite'>;
  readonly log: Log;
}

/** The policy in force. Any policy is safe, so that of `init` stands in for a choice that cannot be used. */
export async function rewriteNameOf({ config, log, store }: ChoiceParts): Promise<RewriteName> {
  try {
    const bytes = await store.read(REWRITE_OBJECT);
    const chosen = bytes && (decodeCheckedJson(bytes) as { rewrite?: string }).rewrite;
    return REWRITE_NAMES.find((name) => name === chosen) ?? config.rewrite;
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    log.problem(`cannot read the rewrite policy (${describeError(error)}); choose it again with \`varve tune\``);
    return config.rewrite;
  }
}

export function chooseRewrite(store: ObjectStore, rewrite: RewriteName): Promise<void> {
  return store.replace(REWRITE_OBJECT, [encodeCheckedJson({ rewrite })]);
}
