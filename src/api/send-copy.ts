import { withReceived, type CopyNote } from '../copy/copy-notes.js';
import type { TakenCopy } from '../copy/take-copy.js';
import type { Snapshot } from '../snapshot/history.js';
import { lendTo, type LendingOptions } from './lending.js';
import type { Reading, Target } from './target.js';

export interface CopyReport extends TakenCopy {
  /** A line for each record of this repository that cannot be read, and so is not copied. */
  readonly damagedRecords: readonly string[];
}

export interface Sent {
  readonly report: CopyReport;
  /** Brings a note up to date with it. */
  readonly update: (note: CopyNote) => CopyNote;
}

function failureOf({ snapshots, damagedRecords, isCopyDamaged }: CopyReport): string | undefined {
  const failed = snapshots.find(({ problem }) => problem !== null);
  if (failed) return `${failed.dataset}/${failed.snapshot} is ${failed.status}`;
  return isCopyDamaged ? 'the copy is damaged' : damagedRecords[0];
}

export async function sendCopy(
  reading: Reading,
  to: Target,
  wanted: readonly Snapshot[],
  { areNamed = false, ...options }: LendingOptions & { areNamed?: boolean },
): Promise<Sent> {
  const { catalog, clock } = reading;
  const chosen = new Set(wanted);
  const all = catalog.histories.all();
  const positions = all.flatMap((snapshot, position) => (chosen.has(snapshot) ? [position] : []));
  const taken = await lendTo(to, reading, ['takeCopy', { positions, areNamed }], options);
  for (const dataset of taken.joinedDatasets)
    to.onWarning(`${to.path} had other snapshots of "${dataset}"; they are one history now, under one retention rule`);
  const report = { ...taken, damagedRecords: catalog.damage };
  const received = all
    .filter((own) => chosen.has(own))
    .filter((_, position) => report.snapshots[position]?.problem === null);
  const facts = { time: new Date(clock.now()).toISOString(), failure: failureOf(report) };
  return { report, update: (note) => ({ ...withReceived(note, received, catalog), ...facts }) };
}
