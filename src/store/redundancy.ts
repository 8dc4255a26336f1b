import { UserError } from '../util/errors.js';

/** Something that parity or a copy makes up for, or would have. */
export interface Finding {
  readonly problem: string;
  readonly isRepaired: boolean;
}

/** What a store keeps beside its objects, so that it can outlive damage. */
export interface Redundancy {
  /** What is wrong with the store as a whole, such as a missing disk. */
  readonly trouble: string | undefined;
  readonly isWritable: boolean;
  readonly missingDisks: number;
  readonly parityDisks: number;
  /** With copies and parity. Undefined if the store has nothing but its objects. */
  bytesOnDisks(): Promise<number | undefined>;
  /** Throws unless it is safe to remove objects. */
  assertWhole(): Promise<void>;
  /** Begins a repair that a user has asked for: empty folders take the places of lost disks. */
  takeReplacements(): Promise<Finding[]>;
  /** From now on new objects get repair data, and so do the others at an audit that repairs. */
  addRepairData(): Promise<void>;
  /** The objects, other than containers, that an audit must cover. */
  mirroredObjects(): Promise<string[]>;
  /** Checks, and perhaps repairs, every copy of an object and its parity. */
  audit(name: string, repair: boolean): Promise<Finding[]>;
  /** Ends a round of audits, with what belongs to no object. */
  finishAudit(repair: boolean): Promise<Finding[]>;
  /** Repairs one object, outside such a round. */
  heal(name: string): Promise<Finding[]>;
}

const nothing = (): Promise<never[]> => Promise.resolve([]);

export const NO_REDUNDANCY: Redundancy = {
  trouble: undefined,
  isWritable: true,
  missingDisks: 0,
  parityDisks: 0,
  bytesOnDisks: () => Promise.resolve(undefined),
  assertWhole: () => Promise.resolve(),
  takeReplacements: nothing,
  addRepairData: () =>
    Promise.reject(
      new UserError('INVALID', 'repair data is for a repository in a single folder', 'this one has no use for it'),
    ),
  mirroredObjects: nothing,
  audit: nothing,
  finishAudit: nothing,
  heal: nothing,
};
