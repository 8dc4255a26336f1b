import type { JSX } from 'preact';
import type { SnapshotReport } from '../../api/index.js';
import { formatDate } from './text.js';

/** When a snapshot was made, or its name if that is not known. */
export function dateOf(snapshots: readonly SnapshotReport[], name: string): string {
  return formatDate(snapshots.find(({ snapshot }) => snapshot === name)?.time ?? name);
}

interface PickerProps {
  readonly label: string;
  readonly snapshots: readonly SnapshotReport[];
  readonly chosen: string;
  readonly onChoice: (snapshot: string) => void;
}

export function SnapshotPicker({ label, snapshots, chosen, onChoice }: PickerProps): JSX.Element {
  return (
    <label>
      {label}{' '}
      <select value={chosen} onChange={({ currentTarget }) => onChoice(currentTarget.value)}>
        {snapshots.toReversed().map(({ snapshot, time, outcome }) => (
          <option value={snapshot}>
            {formatDate(time)}
            {outcome !== 'complete' && ` (${outcome})`}
          </option>
        ))}
      </select>
    </label>
  );
}
