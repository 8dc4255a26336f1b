import { totalBytes, type Layout } from '#varve/container/container.js';
import { KIB } from '#varve/util/bytes.js';

// Every synthetic container is a full one of data that does not compress.
export const CHUNKS_PER_FRAME = 50;
export const FRAME_BYTES = CHUNKS_PER_FRAME * 10 * KIB;
export const LAYOUT: Layout = Array.from({ length: 8 }, (_, frame) => ({
  offset: frame * FRAME_BYTES,
  storedBytes: FRAME_BYTES,
  rawBytes: FRAME_BYTES,
  wholeBytes: FRAME_BYTES,
}));
export const CONTAINER_BYTES = totalBytes(LAYOUT, 'storedBytes');
export const CHUNKS_PER_CONTAINER = LAYOUT.length * CHUNKS_PER_FRAME;
