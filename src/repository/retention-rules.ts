import type { RetentionRule } from '../reclaim/retention.js';
import { decodeCheckedJson, encodeCheckedJson } from '../support/checksum.js';
import { DamageError } from '../support/errors.js';
import type { RawName } from '../support/raw-name.js';
import type { Archive } from './archive.js';

const OBJECT = 'retention';

/** By dataset. The empty name has the rule for all others. */
export type RetentionRules = Map<RawName, RetentionRule>;

interface StoredRules {
  /** A rule follows its dataset through the renames after this one. */
  readonly afterRename: number;
  readonly rules: [RawName, RetentionRule][];
}

export async function readRetentionRules({ store, catalog }: Archive): Promise<RetentionRules> {
  const bytes = await store.read(OBJECT);
  if (bytes === undefined) return new Map();
  try {
    const { afterRename, rules } = decodeCheckedJson(bytes) as StoredRules;
    return new Map(rules.map(([dataset, rule]) => [catalog.presentName(dataset, afterRename), rule]));
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    throw new DamageError(`the stored retention rules are damaged; remove store/${OBJECT} and set them again`);
  }
}

export async function writeRetentionRules({ store, catalog }: Archive, rules: RetentionRules): Promise<void> {
  const stored: StoredRules = { afterRename: catalog.lastRenameSequence, rules: [...rules] };
  await catalog.saveRenames();
  await store.replace(OBJECT, [encodeCheckedJson(stored)]);
}
