import type { SnapshotMaker } from '../daemon/snapshot-maker.js';
import type { BackupEnd } from '../health/hooks.js';
import type { Parts } from '../repository/wiring.js';
import type { Snapshot } from '../snapshot/history.js';
import { ignore } from '../util/async.js';
import { describeError } from '../util/errors.js';
import type { Target } from './target.js';

/** What a daemon would do after these, for one who then closes the repository. It fails nothing. */
export async function afterSnapshots(parts: Parts, made: readonly Snapshot[], signal?: AbortSignal): Promise<void> {
  const [{ applyRetention }, { renewLocksIfDue }, { sampleRoom }] = await Promise.all([
    import('../gc/retention/retention.js'),
    import('../check/lock-renewal.js'),
    import('../health/room.js'),
  ]);
  // No commit follows, so the leases can go meanwhile.
  const releasing = parts.hosts.close().catch(ignore);
  for (const dataset of new Set(made.map((snapshot) => snapshot.dataset)))
    await applyRetention(parts, dataset).catch((error) =>
      parts.log.problem(`retention failed: ${describeError(error)}`),
    );
  if (made.length > 0) await sampleRoom(parts).catch(ignore);
  await releasing;
  if (!signal?.aborted) await renewLocksIfDue(parts, signal);
}

/** Makes snapshots in this process. The hooks run once the repository is closed, so that they can use it. */
export async function withSnapshotMaker<T>(
  target: Target,
  signal: AbortSignal | undefined,
  use: (maker: SnapshotMaker, parts: Parts) => Promise<T>,
): Promise<T> {
  const ends: BackupEnd[] = [];
  const hooks = await target.hooks();
  const { result, facts } = await target.withEngine({ readOnly: false, signal }, async (parts, engine) => {
    const made: Snapshot[] = [];
    const maker = new (await import('../daemon/snapshot-maker.js')).SnapshotMaker(parts, {
      autoCommit: false,
      settleMs: 0,
      quietMs: 0,
      onSnapshot: (snapshot) => void made.push(snapshot),
      onBackupEnd: (end) => void ends.push(end),
    });
    const own = await use(maker, parts).finally(async () => {
      await maker.stop(undefined);
      await afterSnapshots(parts, made, signal);
    });
    return {
      result: own,
      facts:
        hooks &&
        (await (await import('../health/facts.js')).gatherFacts(engine, maker.cutOffRuns).catch(() => undefined)),
    };
  });
  for (const end of ends) await hooks?.tellOfBackup(end);
  if (facts) await hooks?.tellOfFacts(facts, false);
  return result;
}
