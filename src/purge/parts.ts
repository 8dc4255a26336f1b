import type { BackupParts } from '../backup/parts.js';
import type { CopyNotes } from '../copy/copy-notes.js';
import type { GcParts } from '../gc/parts.js';
import type { Reclaimer } from '../gc/reclaimer.js';

/** What a purge works with. Each file here takes the few that it needs. */
export type PurgeParts = BackupParts &
  GcParts & { readonly copyNotes: CopyNotes; readonly isDistant: boolean; readonly reclaimer: Reclaimer };
