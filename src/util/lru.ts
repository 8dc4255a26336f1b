import { LRUCache } from 'lru-cache';

/** With `max`, the cache would set up all its slots at once, which takes 25 ms for each 100,000. */
export function lruOf<Key extends NonNullable<unknown>, Value extends NonNullable<unknown>>(
  count: number,
): LRUCache<Key, Value> {
  return new LRUCache({ maxSize: count, sizeCalculation: () => 1 });
}
