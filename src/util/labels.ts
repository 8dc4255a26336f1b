import { nameFromText } from './raw-name.js';

const MAX_LABEL_BYTES = 255;

/** Why a text cannot be a snapshot's label, if it cannot. A label is a file name beside the dated folders. */
export function faultOfLabel(label: string): string | undefined {
  if (/^\.{0,2}$|[/\0]/.test(label) || nameFromText(label).length > MAX_LABEL_BYTES)
    return 'Give a plain file name, such as before-upgrade.';
  if (label === 'latest' || /^\d{4}-\d\d-\d\dT/.test(label)) return 'That could be taken for the name of a snapshot.';
  return undefined;
}
