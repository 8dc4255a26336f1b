import { assertInStep } from '../../consistency/guards.js';
import { containerName } from '../../container/container-id.js';
import type { FrameAddress } from '../../container/frame.js';
import type { Borrowing } from '../../copy/borrowing.js';
import { TreeTransfer } from '../../copy/tree-transfer.js';
import { fullName } from '../../snapshot/names.js';
import type { Listing } from '../../snapshot/tree-entry.js';
import { ignore } from '../../util/async.js';
import { DamageError, problemOf } from '../../util/errors.js';
import { findLiveLosses, LIVE_DAMAGE, replaceDamage, usageOfLosses } from '../live-damage.js';
import { ContainerRepair } from './container-repair.js';
import { Losses } from './losses.js';

export interface CopyRepairs {
  readonly repairs: string[];
  readonly warnings: string[];
}

function hasSameTotals(first: Listing, second: Listing): boolean {
  return first.descendants === second.descendants && first.logicalBytes === second.logicalBytes;
}

class RepairFromCopy {
  readonly #borrowing: Borrowing;
  readonly #report: CopyRepairs = { repairs: [], warnings: [] };

  constructor(borrowing: Borrowing) {
    this.#borrowing = borrowing;
  }

  async run(damaged: readonly FrameAddress[]): Promise<CopyRepairs> {
    const { parts } = this.#borrowing;
    await parts.hosts.assertInCharge();
    await assertInStep(parts);
    await parts.catalog.refresh();
    // The data of a snapshot whose record cannot be read would pass for unneeded.
    const [unreadable] = parts.catalog.damage;
    if (unreadable)
      throw new DamageError(
        `nothing is taken from a copy while a record is damaged (${unreadable})`,
        'see "Recovery" in the manual',
      );
    await replaceDamage(parts, damaged);
    await this.#repairContainers();
    // What only the old trees needed can then be cleared away.
    if (await this.#replaceSnapshots()) await this.#repairContainers();
    if (!parts.damage.isEmpty && (await findLiveLosses(parts)).length > 0) this.#report.warnings.push(LIVE_DAMAGE);
    await parts.checkpointer.sync();
    return this.#report;
  }

  /** Oldest first, so that the bases of deltas are back before those. */
  async #repairContainers(): Promise<void> {
    const { parts } = this.#borrowing;
    if (parts.damage.isEmpty) return;
    const live = await findLiveLosses(parts);
    const repair = new ContainerRepair(this.#borrowing, await Losses.find(this.#borrowing, live), usageOfLosses(live));
    for (const container of parts.damage.containers.sort((first, second) => first - second)) {
      const left = await repair.run(container);
      if (left === undefined) continue;
      parts.damage.dropEntry(container);
      parts.damage.add(left);
      this.#note(`${containerName(container)}: written anew${left.length > 0 ? ', in part' : ''}`);
    }
  }

  /** For pages, and for data that does not fit its old slots. Returns whether it has replaced any. */
  async #replaceSnapshots(): Promise<boolean> {
    const { lender, parts } = this.#borrowing;
    const countBefore = this.#report.repairs.length;
    for (const [snapshot, twin] of parts.damage.isEmpty ? [] : (await Losses.find(this.#borrowing)).hit) {
      const { record } = snapshot;
      if (!twin || !parts.catalog.histories.isOwn(record) || !(await lender.hold(twin.position))) {
        this.#report.warnings.push(
          `${fullName(snapshot)} ${twin ? 'is for its own host to repair' : 'is not in the copy'}`,
        );
        continue;
      }
      if (!hasSameTotals(record.root.body, twin.record.root.body)) {
        this.#report.warnings.push(
          `${fullName(snapshot)} is not copied back, because a path is purged from only one of the two; purge it from both`,
        );
        continue;
      }
      try {
        const { listing, transfer } = await new TreeTransfer(this.#borrowing, record.scope).run(
          twin.record.root.body,
          (...progress) => void lender.showProgress(...progress).catch(ignore),
        );
        await parts.checkpointer.sync();
        await parts.hosts.assertInCharge();
        await parts.catalog.replace(record, { ...record, transfer, root: { ...record.root, body: listing } });
        this.#note(`${fullName(snapshot)}: copied back`);
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        this.#report.warnings.push(`${fullName(snapshot)} cannot be copied back: ${problemOf(error)}`);
      }
    }
    return this.#report.repairs.length > countBefore;
  }

  #note(repair: string): void {
    this.#report.repairs.push(repair);
    this.#borrowing.parts.log.event(`repaired from a copy: ${repair}`);
  }
}

/** Heals the frames that `verify` has just found damaged, from the same snapshots in another repository. */
export function repairFromCopy(borrowing: Borrowing, damaged: readonly FrameAddress[]): Promise<CopyRepairs> {
  return borrowing.parts.gcQueue.run(() => new RepairFromCopy(borrowing).run(damaged));
}
