import { reasonsToKeep } from '../../dist/reclaim/retention.js';
import { test } from '../support/test.js';

// Local times. 2026-01-04 is a Sunday.
const TIMES = [
  '2024-06-01T10:00',
  '2025-12-30T10:00',
  '2026-01-04T09:00',
  '2026-01-04T23:30',
  '2026-01-05T00:10',
  '2026-01-05T08:05',
  '2026-01-05T08:50',
].map((text) => new Date(text));
const NOW = new Date('2027-01-01T00:00');

function kept(rule, times = TIMES) {
  return reasonsToKeep(rule, times, NOW).flatMap((reasons, position) => (reasons.length > 0 ? [position] : []));
}

test('each period keeps its newest snapshot, and only periods with a snapshot count', (t) => {
  t.deepEqual(kept({ last: 2 }), [5, 6]);
  t.deepEqual(kept({ hourly: 2 }), [4, 6]);
  t.deepEqual(kept({ daily: 3 }), [1, 3, 6]);
  t.deepEqual(kept({ weekly: 3 }), [0, 3, 6]);
  t.deepEqual(kept({ monthly: 2 }), [1, 6]);
  t.deepEqual(kept({ yearly: -1 }), [0, 1, 6]);
});

test('a snapshot stays if any part of the rule keeps it, and each part is named', (t) => {
  t.deepEqual(reasonsToKeep({ last: 1, daily: 2 }, TIMES, NOW).slice(3), [['daily'], [], [], ['last', 'daily']]);
});

test('the oldest stays while a count is not used up', (t) => {
  t.deepEqual(reasonsToKeep({ monthly: 2 }, TIMES.slice(2), NOW), [['oldest monthly'], [], [], [], ['monthly']]);
});

test('a span counts back from the newest snapshot that is not in the future', (t) => {
  t.deepEqual(kept({ within: '10h' }), [3, 4, 5, 6]);
  t.deepEqual(kept({ within: '1y1d' }), [1, 2, 3, 4, 5, 6]);
  t.deepEqual(kept({ within: '1h' }, [...TIMES, new Date('2099-01-01')]), [5, 6, 7]);
});

test('a rule that keeps nothing is refused', (t) => {
  for (const rule of [{}, { last: 0 }, { within: '0d' }]) t.throws(() => kept(rule), { message: /keep no snapshot/ });
});
