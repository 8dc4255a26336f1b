import type { ContainerId } from '../container/container-id.js';
import { addressOf, type FrameAddress } from '../container/frame.js';
import { isBefore, type Position, type WalkedPiece } from '../snapshot/tree-walk.js';
import { firstIndexWhere } from '../util/search.js';

const COMPACT_AFTER_STEPS = 4096;

/** A stay in one frame. Its position is where it ends. */
export interface Step extends FrameAddress {
  entry: number;
  offset: number;
  /** The bytes of all steps before it. */
  readonly startBytes: number;
  /** The next stay in the same frame. */
  next: Step | undefined;
}

/** The frames that one reader is going to need, in order. */
export class AccessWindow {
  #steps: Step[] = [];
  #first = 0;
  #endBytes = 0;
  readonly #uses = new Map<ContainerId, Map<number, { first: Step; last: Step }>>();

  get stepCount(): number {
    return this.#steps.length - this.#first;
  }

  /** The bytes of all steps that have been passed. */
  get passedBytes(): number {
    return this.#steps[this.#first]?.startBytes ?? this.#endBytes;
  }

  get aheadBytes(): number {
    return this.#endBytes - this.passedBytes;
  }

  append({ run, entry, offset, length }: WalkedPiece): void {
    const { container, number } = addressOf(run);
    const last = this.stepCount > 0 ? this.#steps.at(-1) : undefined;
    if (last?.container === container && last.number === number) {
      last.entry = entry;
      last.offset = offset;
    } else {
      this.#add({ container, number, entry, offset, startBytes: this.#endBytes, next: undefined });
    }
    this.#endBytes += length;
  }

  /** The bytes before a position. Infinity if it lies beyond the window. */
  distanceTo(position: Position): number {
    const step = this.#firstAhead((end) => isBefore(position, end));
    return step ? step.startBytes - this.passedBytes : Infinity;
  }

  /** Passes the steps that end at or before a position, and reports each frame that has no further use. */
  advanceTo(position: Position, onLastUse: (address: FrameAddress) => void): void {
    for (let step = this.#steps[this.#first]; step && !isBefore(position, step); step = this.#steps[++this.#first]) {
      const frames = this.#uses.get(step.container);
      const uses = frames?.get(step.number);
      if (uses && step.next) {
        uses.first = step.next;
        continue;
      }
      frames?.delete(step.number);
      if (frames?.size === 0) this.#uses.delete(step.container);
      onLastUse(step);
    }
    if (this.#first < COMPACT_AFTER_STEPS) return;
    this.#steps = this.#steps.slice(this.#first);
    this.#first = 0;
  }

  nextUse({ container, number }: FrameAddress): number {
    return (this.#uses.get(container)?.get(number)?.first.startBytes ?? Infinity) - this.passedBytes;
  }

  framesOf(container: ContainerId): Iterable<number> {
    return this.#uses.get(container)?.keys() ?? [];
  }

  /** The first step that is not passed and starts at or after `startBytes`. */
  stepFrom(startBytes: number): Step | undefined {
    return this.#firstAhead((step) => step.startBytes >= startBytes);
  }

  #firstAhead(isPast: (step: Step) => boolean): Step | undefined {
    return this.#steps[Math.max(this.#first, firstIndexWhere(this.#steps, isPast))];
  }

  #add(step: Step): void {
    this.#steps.push(step);
    let frames = this.#uses.get(step.container);
    if (frames === undefined) this.#uses.set(step.container, (frames = new Map<number, { first: Step; last: Step }>()));
    const uses = frames.get(step.number);
    if (uses) uses.last = uses.last.next = step;
    else frames.set(step.number, { first: step, last: step });
  }
}
