import { assertInStep } from '../../consistency/guards.js';
import { containerName } from '../../container/container-id.js';
import type { FrameAddress } from '../../container/frame.js';
import type { Borrowing } from '../../copy/borrowing.js';
import { TreeTransfer } from '../../copy/tree-transfer.js';
import { fullName } from '../../snapshot/names.js';
import { ignore } from '../../util/async.js';
import { DamageError, problemOf } from '../../util/errors.js';
import { forgetCommittedListings, liveNeedsOf, replaceDamage } from '../live-damage.js';
import { ContainerRepair } from './container-repair.js';
import { Losses } from './losses.js';

export interface CopyRepairs {
  readonly repairs: string[];
  readonly warnings: string[];
}

class RepairFromCopy {
  readonly #borrowing: Borrowing;
  readonly #report: CopyRepairs = { repairs: [], warnings: [] };
  #damaged: readonly FrameAddress[];

  constructor(borrowing: Borrowing, damaged: readonly FrameAddress[]) {
    this.#borrowing = borrowing;
    this.#damaged = damaged;
  }

  async run(): Promise<CopyRepairs> {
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
    await replaceDamage(parts, this.#damaged);
    await this.#repairContainers();
    // What only the old trees needed can then be cleared away.
    if (await this.#replaceSnapshots()) await this.#repairContainers();
    if (!parts.damage.isEmpty && (await liveNeedsOf(parts)).containers.size > 0)
      this.#report.warnings.push(
        'some live files stay damaged; back them up with `varve backup --reread` or `rsync --ignore-times`',
      );
    await parts.checkpointer.sync();
    return this.#report;
  }

  /** Oldest first, so that the bases of deltas are back before those. */
  async #repairContainers(): Promise<void> {
    const { parts } = this.#borrowing;
    if (parts.damage.isEmpty) return;
    await forgetCommittedListings(parts);
    const repair = new ContainerRepair(this.#borrowing, await Losses.find(this.#borrowing), await liveNeedsOf(parts));
    for (const container of parts.damage.containers.sort((first, second) => first - second)) {
      const left = await repair.run(container);
      if (left === undefined) continue;
      this.#damaged = [...this.#damaged.filter((frame) => frame.container !== container), ...left];
      parts.damage.replace(this.#damaged);
      this.#note(`${containerName(container)}: written anew${left.length > 0 ? ', in part' : ''}`);
    }
  }

  /** For pages, and for data that does not fit its old slots. Returns whether it has replaced any. */
  async #replaceSnapshots(): Promise<boolean> {
    const { lender, parts } = this.#borrowing;
    const countBefore = this.#report.repairs.length;
    for (const [snapshot, twin] of parts.damage.isEmpty ? [] : (await Losses.find(this.#borrowing)).hit) {
      const { record } = snapshot;
      if (!twin || !parts.catalog.isOwn(record) || !(await lender.hold(twin.position))) {
        this.#report.warnings.push(
          `${fullName(snapshot)} ${twin ? 'is for its own host to repair' : 'is not in the copy'}`,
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
        this.#report.warnings.push(`${fullName(snapshot)} is damaged in the copy too: ${problemOf(error)}`);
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
  return borrowing.parts.gcQueue.run(() => new RepairFromCopy(borrowing, damaged).run());
}
