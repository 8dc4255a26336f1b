import type { ContainerId } from '../container/container-id.js';
import type { FrameAddress } from '../container/frame.js';
import type { Position, WalkedPiece } from '../snapshot/tree-walk.js';

/** Something that is read: a snapshot, a part of one, or a live file. */
export interface ReadSource {
  readonly id: number;
  /** It is known that all of it will be read, in order. */
  readonly isReadWhole?: boolean;
  walk(from: Position, endEntry: number): AsyncIterator<readonly WalkedPiece[]> | Iterator<readonly WalkedPiece[]>;
  /** Where a reader will presumably stop, who has gone from the entry `first` to `last`. */
  likelyEnd(first: number, last: number): Promise<number> | number;
}

export interface Read extends Position {
  readonly length: number;
  readonly reachesEnd: boolean;
}

/** How much may be fetched before it is needed. */
export interface ReadAhead {
  /** Under way at once. */
  readonly reads: number;
  /** Ahead of a reader, and at most `share` of the cache. */
  readonly bytes: number;
  readonly share: number;
}

/** What a policy may ask of the cache. */
export interface CacheControl {
  readonly capacityBytes: number;
  /** How far ahead of a reader to prefetch. */
  readonly prefetchBytes: number;
  /** Returns false, and does nothing, while enough is being fetched already. */
  prefetch(address: FrameAddress): boolean;
  discard(address: FrameAddress): void;
}

/** Decides which frames the cache fetches and keeps. */
export interface CachePolicy {
  /** Told of each read of a file's data, before it happens. */
  noteRead(source: ReadSource, read: Read): void;
  /** Defined while the answers below are about to get better. */
  readonly planning: Promise<unknown> | undefined;
  /** Told when the cache can take another read. */
  prefetchMore(): void;
  /** The bytes that will be read before a frame is needed. Frames at Infinity go first, least recently used. */
  nextUse(address: FrameAddress): number;
  /** The frames of a container that are worth fetching along with a missing one. */
  wantedFrames(container: ContainerId): readonly number[] | 'all';
}

export type CachePolicyFactory = (cache: CacheControl) => CachePolicy;

/** The baseline of the papers: whole containers, and the least recently used goes. */
export const lruPolicy: CachePolicyFactory = () => ({
  noteRead: () => undefined,
  planning: undefined,
  prefetchMore: () => undefined,
  nextUse: () => Infinity,
  wantedFrames: () => 'all',
});
