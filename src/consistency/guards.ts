import type { Hosts } from '../hosts/hosts.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { IndexDamageError } from '../index/index-damage.js';
import type { Checkpointer } from '../live/checkpointer.js';
import { vouchForCopies } from './record-copies.js';
import type { StoreFit } from './store-fit.js';

export interface GuardParts {
  readonly checkpointer: Checkpointer;
  readonly storeFit: StoreFit;
}

/** Call it before a change to the records. */
export async function assertInStep({ checkpointer, storeFit }: GuardParts): Promise<void> {
  if (checkpointer.failure instanceof IndexDamageError) throw checkpointer.failure;
  await storeFit.assert();
}

/** Call it before any chunk leaves the store. It makes the index durable first. */
export async function announceRemoval(parts: GuardParts & { index: BufferedIndex; hosts: Hosts }): Promise<void> {
  await parts.hosts.assertInCharge();
  await parts.storeFit.countRemoval(() => {
    vouchForCopies(parts);
    return parts.checkpointer.sync();
  });
}
