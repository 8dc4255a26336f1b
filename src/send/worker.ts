import { ByteWriter, KIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { serveCalls } from '../util/worker-calls.js';
import { FileReader } from './file-reader.js';
import { readWanted, writeInventory, type Inventory } from './inventory.js';
import { lostMounts, type MountPoint } from './source-tree.js';
import { newTally, noteProblem, type Tally } from './tally.js';
import { Walk, type Omission, type WalkPlan } from './walk.js';

const INVENTORY_BYTES_PER_CALL = 48 * KIB;

export interface Walked {
  readonly inventories: Uint8Array;
  readonly omissions: readonly { path: RawName; isFolder: boolean; why: Omission }[];
  readonly tally: Tally;
  readonly isLast: boolean;
}

export interface Filled {
  readonly items: Uint8Array;
  readonly dataEnd: number;
  readonly tally: Tally;
  readonly doneBytes: number;
  readonly waitingCount: number;
}

let walk: Generator<Inventory, undefined> | undefined;
let omissions: Walked['omissions'][number][] = [];
let walkTally = newTally();
let reader: FileReader | undefined;
/** Of all walks. */
const mountPoints: MountPoint[] = [];

const methods = {
  startWalk({ plan, listsOmissions }: { plan: WalkPlan; listsOmissions: boolean }): void {
    walk = new Walk(plan, {
      onProblem: (path, problem) => noteProblem(walkTally, path, problem),
      onVanished: () => void (walkTally.hasVanished = true),
      onMountPoint: (mountPoint) => void mountPoints.push(mountPoint),
      onOmission: (path, isFolder, why) => void (listsOmissions && omissions.push({ path, isFolder, why })),
    }).inventories();
  },

  walk(): Walked {
    [omissions, walkTally] = [[], newTally()];
    const writer = new ByteWriter(2 * INVENTORY_BYTES_PER_CALL);
    let isLast = false;
    while (!isLast && writer.length < INVENTORY_BYTES_PER_CALL) {
      const { value } = defined(walk).next();
      if (value) writeInventory(writer, value);
      else isLast = true;
    }
    return { inventories: new Uint8Array(writer.finish()), omissions, tally: walkTally, isLast };
  },

  /** `memory` is shared with the caller, who leaves it alone until the answer comes. */
  read({ top, memory, wanted }: { top: number; memory: ArrayBufferLike; wanted: readonly Uint8Array[] }): Filled {
    reader ??= new FileReader(top);
    reader.enqueue(wanted.flatMap((encoded) => readWanted(Buffer.from(encoded))));
    const filled = reader.fill(Buffer.from(memory));
    return { ...filled, items: new Uint8Array(filled.items), waitingCount: reader.waitingCount };
  },

  lostMounts: (top: number): RawName[] => lostMounts(top, mountPoints),

  /** Descriptors belong to the process, and would outlive the thread. */
  close(): void {
    walk?.return(undefined);
    reader?.close();
  },
};

export type SourceApi = typeof methods;

serveCalls(methods);
