import fc from 'fast-check';
import { reasonsToKeep } from '../../dist/gc/retention/rule.js';
import { guardedReasonsToKeep } from '../../dist/gc/retention/safeguards.js';
import { isGood, OUTCOMES } from '../../dist/snapshot/outcome.js';
import { trendAfter } from '../../dist/snapshot/shocks.js';
import { propertyOptions } from '../support/data.js';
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

const DAY_MS = 86_400_000;

function reasonsFor(rule, times) {
  const history = times.map((time) => ({ time, outcome: 'complete' }));
  const reasons = reasonsToKeep(rule, history, NOW);
  return history.map((item) => reasons.get(item) ?? []);
}

/** A dataset under a stored rule, which acts after each backup. */
class Dataset {
  history = [];
  #records = [];
  #sequence = 0;

  constructor(rule) {
    this.rule = rule;
  }

  /** Returns the days of the snapshots that are left. */
  backUp(day, { outcome = 'complete', files = 100, bytes = 1000, newBytes = 10, label } = {}) {
    const time = new Date(NOW.getTime() + DAY_MS / 2 + day * DAY_MS);
    const measures = { time: time.toISOString(), outcome, newBytes, root: { body: { files, logicalBytes: bytes } } };
    const record = { ...measures, sequence: ++this.#sequence, trend: trendAfter(this.#records, measures) };
    this.#records.push(record);
    this.before = [...this.history, { ...record, time, day, label }];
    const { reasons } = guardedReasonsToKeep(this.rule, this.before, time);
    this.#records = this.#records.filter((_, position) => reasons.has(this.before[position]));
    this.history = this.before.filter((item) => reasons.has(item));
    return this.history.map((item) => item.day);
  }

  backUpEachDay(first, last, facts) {
    return Array.from({ length: last - first + 1 }, (_, index) => this.backUp(first + index, facts)).at(-1);
  }
}

function kept(rule, times = TIMES) {
  return reasonsFor(rule, times).flatMap((reasons, position) => (reasons.length > 0 ? [position] : []));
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
  t.deepEqual(reasonsFor({ last: 1, daily: 2 }, TIMES).slice(3), [['daily'], [], [], ['last', 'daily']]);
});

test('the oldest stays while a count is not used up', (t) => {
  t.deepEqual(reasonsFor({ monthly: 2 }, TIMES.slice(2)), [['oldest monthly'], [], [], [], ['monthly']]);
});

test('a span counts back from the newest snapshot that is not in the future', (t) => {
  t.deepEqual(kept({ within: '10h' }), [3, 4, 5, 6]);
  t.deepEqual(kept({ within: '1y1d' }), [1, 2, 3, 4, 5, 6]);
  t.is(kept({ within: '99999y99999y99999y' }).length, TIMES.length);
  t.deepEqual(kept({ within: '1h' }, [...TIMES, new Date('2099-01-01')]), [5, 6, 7]);
});

test('a rule that keeps nothing is refused', (t) => {
  for (const rule of [{}, { last: 0 }, { within: '0d' }]) t.throws(() => kept(rule), { message: /keep no snapshot/ });
});

test('a bad snapshot takes no place from a good one, and the newest stays until a better one follows', (t) => {
  for (const rule of [{ last: 2 }, { daily: 2 }, { within: '36h' }]) {
    const dataset = new Dataset(rule);
    dataset.backUpEachDay(0, 1);
    dataset.backUp(1.1, { outcome: 'errors' });
    dataset.backUp(1.2, { outcome: 'interrupted' });
    t.deepEqual(
      dataset.backUp(1.3, { outcome: 'interrupted' }),
      rule.within ? [0, 1, 1.1, 1.2, 1.3] : [0, 1, 1.1, 1.3],
    );
    t.deepEqual(dataset.backUpEachDay(2, 9, { outcome: 'errors' }), [0, 1, 8, 9]);
    t.deepEqual(dataset.backUpEachDay(10, 11), [10, 11]);
  }
});

test('a dataset whose every backup has errors rotates as any other', (t) => {
  const [good, bad] = [0, 1].map(() => new Dataset({ last: 2, daily: 5, monthly: 3 }));
  t.deepEqual(bad.backUpEachDay(0, 120, { outcome: 'errors' }), good.backUpEachDay(0, 120));
  t.is(bad.history.length, 6);
});

test('a jump of the clock, either way, costs nothing until a span has passed', (t) => {
  for (const [rule, days] of [
    [{ within: '84h' }, [0, 1, 2, 3]],
    [{ daily: 3 }, [1, 2, 3]],
  ]) {
    for (const jump of [6000, -6000]) {
      const dataset = new Dataset(rule);
      dataset.backUpEachDay(0, 3);
      t.deepEqual(dataset.backUpEachDay(jump, jump + 2), [...days, jump, jump + 1, jump + 2]);
      t.deepEqual(dataset.backUp(2 * jump).slice(0, days.length), days);
    }
    const dataset = new Dataset(rule);
    dataset.backUpEachDay(0, 3);
    t.deepEqual(dataset.backUpEachDay(100, 112).slice(-4), rule.within ? [109, 110, 111, 112] : [110, 111, 112]);
  }
});

test('backups that are always further apart than the span rotate as the rule says', (t) => {
  const dataset = new Dataset({ within: '2d' });
  for (let week = 0; week < 20; week++) dataset.backUp(7 * week);
  t.is(dataset.history.length, 1);
});

test('the snapshot before a shock stays for 30 days, which a wrong clock does not shorten', (t) => {
  for (const shock of [{ files: 50 }, { bytes: 500 }, { newBytes: 900 }]) {
    const dataset = new Dataset({ last: 1 });
    dataset.backUpEachDay(0, 3);
    dataset.backUp(4, shock);
    const after = { ...shock, newBytes: 0 };
    dataset.backUp(5000, after);
    t.deepEqual(dataset.backUpEachDay(5, 34, after), [3, 34]);
    t.deepEqual(dataset.backUp(35, after), [35]);
  }
});

test('a shock is seen across a bad backup, and a dataset that is always new has none', (t) => {
  const flawed = new Dataset({ last: 1 });
  flawed.backUpEachDay(0, 3);
  flawed.backUp(4, { outcome: 'errors', newBytes: 900 });
  t.deepEqual(flawed.backUpEachDay(5, 6), [3, 6]);

  const split = new Dataset({ last: 1 });
  split.backUpEachDay(0, 3);
  split.backUp(4, { outcome: 'interrupted', newBytes: 500 });
  t.deepEqual(split.backUp(5, { newBytes: 500 }), [3, 5]);
  t.deepEqual(new Dataset({ last: 1 }).backUpEachDay(0, 3, { newBytes: 1000 }), [3]);
});

test('an unknown outcome pushes out neither the snapshot before it nor the newest complete one', (t) => {
  const dataset = new Dataset({ last: 1 });
  dataset.backUp(0);
  t.deepEqual(dataset.backUpEachDay(1, 5, { outcome: 'unknown' }), [0, 4, 5]);
  t.deepEqual(dataset.backUp(6), [6]);
});

const count = fc.constantFrom(0, 0, 1, 2, 7, -1);
const rules = fc
  .record({ last: count, hourly: count, daily: count, weekly: count, monthly: count, yearly: count })
  .chain((counts) => fc.constantFrom(undefined, '1h', '3d', '1y').map((within) => ({ ...counts, within })))
  .filter((rule) => Object.values(rule).some(Boolean));

test('whatever the outcomes, sizes, clocks and rule, the newest good snapshot stays', (t) => {
  const size = fc.nat(2000);
  const backup = fc.record({
    pause: fc.constantFrom(0, 0.01, 1, 1, 9, 400, 6000, -0.5, -6000),
    outcome: fc.constantFrom(...OUTCOMES),
    files: size,
    bytes: size,
    newBytes: size,
    label: fc.constantFrom(undefined, undefined, undefined, 'kept'),
  });
  const holds = fc.property(rules, fc.array(backup, { maxLength: 30, size: 'max' }), (rule, backups) => {
    const dataset = new Dataset(rule);
    let day = 0;
    for (const { pause, ...facts } of backups) {
      dataset.backUp((day += pause), facts);
      const { before, history } = dataset;
      const good = before.filter(({ outcome }) => isGood(outcome));
      const now = before.at(-1).time;
      const byHand = reasonsToKeep(rule, before, now);
      const mustStay = [before.at(-1), ...good.slice(-1), ...reasonsToKeep(rule, good, now).keys()];
      if (!mustStay.every((item) => byHand.has(item))) return false;
      if (![...byHand.keys(), ...before.filter(({ label }) => label)].every((item) => history.includes(item)))
        return false;
    }
    return true;
  });
  t.notThrows(() => fc.assert(holds, propertyOptions(300)));
});

test('on ordinary days a stored rule keeps just what the rule says', (t) => {
  const ordinary = fc.array(fc.constantFrom(0.01, 0.02, 0.5, 1, 2), { maxLength: 60, size: 'max' });
  const holds = fc.property(
    rules.filter(({ within }) => within !== '1h'),
    ordinary,
    (rule, pauses) => {
      const dataset = new Dataset(rule);
      let day = 0;
      return pauses.every((pause) => {
        const left = dataset.backUp((day += pause));
        return left.length === reasonsToKeep(rule, dataset.before, dataset.before.at(-1).time).size;
      });
    },
  );
  t.notThrows(() => fc.assert(holds, propertyOptions(100)));
});
