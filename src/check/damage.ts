import { assertInStep } from '../consistency/guards.js';
import type { FrameAddress } from '../container/frame.js';
import type { SerialQueue } from '../util/async.js';
import type { Log } from '../util/log.js';
import { LIVE_DAMAGE, replaceDamage, type LiveDamageParts } from './live-damage.js';
import { verify, type VerifyOptions, type VerifyParts, type VerifyReport } from './verify.js';

/** Has later backups store anew the frames that `verify` found bad. They take the place of what was known before. */
export async function recordDamage(
  parts: LiveDamageParts & { readonly assertWritable: () => void },
  frames: readonly FrameAddress[],
): Promise<{ isLiveDamaged: boolean }> {
  parts.assertWritable();
  const isLiveDamaged = await replaceDamage(parts, frames);
  await parts.checkpointer.sync();
  return { isLiveDamaged };
}

/** `verify`, for a repository that is in use meanwhile. One that finds all well clears the damage that was recorded. */
export async function verifyInUse(
  parts: VerifyParts & LiveDamageParts & { gcQueue: SerialQueue; isReadOnly: boolean; log: Log },
  options: VerifyOptions,
): Promise<VerifyReport> {
  const { damage, gcQueue, isReadOnly, redundancy } = parts;
  // It would take a container that is being freed for a lost one.
  const report = await gcQueue.run(async () => {
    // It would put records back into an older copy, which lacks their data. An array may need the repair first.
    if (options.repair && !isReadOnly && redundancy.parityDisks === 0) await assertInStep(parts);
    return verify(parts, options);
  });
  if (report.ok && !damage.isEmpty && !isReadOnly && (await replaceDamage(parts, []))) parts.log.problem(LIVE_DAMAGE);
  return report;
}
