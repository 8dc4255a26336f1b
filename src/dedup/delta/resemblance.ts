import { applyDifference, compressedLength, differenceOf } from '../../container/delta.js';
import { sampleFeatures } from '../../native/addon.js';
import { gearOf } from '../chunker.js';

const FEATURE_COUNT = 12;
const MIN_CHUNK_BYTES = 128;
/** What a delta costs beyond its own bytes: it names its base twice, and splits a run. */
const DELTA_OVERHEAD_BYTES = 32;
/** In a frame a chunk takes about 0.7 of what it takes alone. A delta must be clearly below that. */
const MAX_DELTA_SHARE = 0.55;
/** So small that no comparison is needed. */
const PLAIN_GAIN = 1 / 64;

export interface Match {
  /** The position among the bases. */
  readonly base: number;
  /** One character per byte. */
  readonly difference: string;
}

/** Odess: the least of each of twelve transforms, over a content-defined sample of the Gear hashes. */
function featuresOf(chunk: Buffer): Int32Array | undefined {
  const features = new Int32Array(FEATURE_COUNT);
  return chunk.length >= MIN_CHUNK_BYTES && sampleFeatures(chunk, gearOf(undefined), features) > 0
    ? features
    : undefined;
}

function mostSimilar(features: Int32Array, basesByFeature: ReadonlyMap<number, number[]>): number | undefined {
  const votes = new Map<number, number>();
  let [best, bestVotes]: [number | undefined, number] = [undefined, 0];
  for (const feature of features) {
    for (const base of basesByFeature.get(feature) ?? []) {
      const count = (votes.get(base) ?? 0) + 1;
      votes.set(base, count);
      if (count > bestVotes) [best, bestVotes] = [base, count];
    }
  }
  return best;
}

function worthwhileDifference(target: Buffer, base: Buffer): Buffer | undefined {
  const difference = differenceOf(target, base);
  if (difference === undefined) return undefined;
  const cost = difference.length + DELTA_OVERHEAD_BYTES;
  if (cost > PLAIN_GAIN * target.length && cost > MAX_DELTA_SHARE * compressedLength(target)) return undefined;
  // This will be the only form in which the chunk is stored.
  return applyDifference(difference, base, target.length).equals(target) ? difference : undefined;
}

/** For each target, its delta against the base that shares the most features, if that is worth keeping. */
export function matchChunks(targets: readonly Buffer[], bases: readonly Buffer[]): (Match | undefined)[] {
  const basesByFeature = new Map<number, number[]>();
  for (const [index, base] of bases.entries()) {
    for (const feature of featuresOf(base) ?? []) {
      const others = basesByFeature.get(feature);
      // A feature of boilerplate is shared by hundreds, and tells nothing.
      if (others === undefined) basesByFeature.set(feature, [index]);
      else if (others.length < 8) others.push(index);
    }
  }
  return targets.map((target) => {
    const features = featuresOf(target);
    const base = features && mostSimilar(features, basesByFeature);
    const difference = base === undefined ? undefined : worthwhileDifference(target, bases[base] as Buffer);
    return difference && { base: base as number, difference: difference.toString('latin1') };
  });
}
