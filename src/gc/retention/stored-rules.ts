import { isDeepStrictEqual } from 'node:util';
import type { RenameRecord } from '../../snapshot/snapshot-record.js';
import { decodeCheckedJson, encodeCheckedJson } from '../../util/checksum.js';
import { DamageError } from '../../util/errors.js';
import { NO_NAME, type RawName } from '../../util/raw-name.js';
import type { GcParts } from '../parts.js';
import type { RetentionRule } from './rule.js';

export const RULES_OBJECT = 'retention';

/** By dataset. The empty name has the rule for all others. */
export type RetentionRules = Map<RawName, RetentionRule>;

interface StoredRules {
  /** A rule follows its dataset through the renames after this one. */
  readonly afterRename: number;
  readonly rules: [RawName, RetentionRule][];
}

const KEEP_ALL: RetentionRule = { last: -1 };

/** A `mv` must never put snapshots under a rule that was not theirs. Histories that join under two rules keep all. */
function afterRenaming(before: RetentionRules, { renames, withSnapshots }: RenameRecord): RetentionRules {
  const after = new Map(before);
  for (const [from] of renames) after.delete(from);
  for (const [from, to] of renames) {
    const [moved, staying] = [before.get(from), after.get(to)];
    const bringsSnapshots = withSnapshots.includes(from);
    const findsSnapshots = withSnapshots.includes(to) && !renames.some(([other]) => other === to);
    let rule = findsSnapshots ? staying : bringsSnapshots ? moved : (moved ?? staying);
    if (bringsSnapshots && findsSnapshots && !isDeepStrictEqual(moved, staying)) rule = KEEP_ALL;
    if (rule) after.set(to, rule);
    else after.delete(to);
  }
  return after;
}

export function ruleFor(rules: RetentionRules, dataset: RawName): RetentionRule | undefined {
  return rules.get(dataset) ?? rules.get(NO_NAME);
}

export async function readRetentionRules({
  store,
  catalog,
}: Pick<GcParts, 'catalog' | 'store'>): Promise<RetentionRules> {
  const bytes = await store.read(RULES_OBJECT);
  if (bytes === undefined) return new Map();
  try {
    const { afterRename, rules } = decodeCheckedJson(bytes) as StoredRules;
    return catalog.renames.filter(({ sequence }) => sequence > afterRename).reduce(afterRenaming, new Map(rules));
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    throw new DamageError('the stored retention rules are damaged', `remove store/${RULES_OBJECT} and set them again`);
  }
}

export async function writeRetentionRules(
  { store, catalog }: Pick<GcParts, 'catalog' | 'store'>,
  rules: RetentionRules,
): Promise<void> {
  const stored: StoredRules = { afterRename: catalog.renames.at(-1)?.sequence ?? 0, rules: [...rules] };
  await catalog.saveRenames();
  await store.replace(RULES_OBJECT, [encodeCheckedJson(stored)]);
}
