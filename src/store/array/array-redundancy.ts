import { NO_REDUNDANCY, type Redundancy } from '../redundancy.js';
import type { DiskArray } from './disk-array.js';
import { Mirror } from './mirror.js';

/** `isBare` tells whether a disk's folder is empty only because nothing is mounted there. */
export function redundancyOf(array: DiskArray, isBare: (path: string) => Promise<boolean>): Redundancy {
  const { disks } = array;
  return {
    ...NO_REDUNDANCY,
    get trouble() {
      return disks.trouble;
    },
    get isWritable() {
      return disks.isWritable;
    },
    get missingDisks() {
      return disks.missingCount;
    },
    parityDisks: disks.parity,
    bytesOnDisks: () => array.bytesOnDisks(),
    assertWhole: () => array.assertWhole(),
    takeReplacements: async () =>
      (await array.takeReplacements(isBare)).map((problem) => ({ problem, isRepaired: true })),
    mirroredObjects: async () => [...(await disks.list('')).keys()].filter((name) => Mirror.covers(name)),
    audit: (name, repair) => array.audit(name, repair),
    finishAudit: (repair) => array.finishAudit(repair),
    async heal(name) {
      const findings = await array.audit(name, true);
      if (findings.some(({ isRepaired }) => isRepaired)) await array.protectAll();
      return findings;
    },
  };
}
