import { BufferedIndex } from './buffered-index.js';
import { DamageTable } from './damage-table.js';
import type { Database } from './database.js';
import { DeletionTable } from './deletion-table.js';
import { LayoutTable } from './layout-table.js';
import { StoredNumber } from './settings.js';
import { SkimTable } from './skim-table.js';
import { SurveyTable } from './survey-table.js';

/** The tables of the index that several use cases share. */
export interface IndexTables {
  readonly index: BufferedIndex;
  readonly layoutTable: LayoutTable;
  readonly skims: SkimTable;
  readonly deletions: DeletionTable;
  readonly damage: DamageTable;
  readonly surveys: SurveyTable;
  /** An estimate of the chunks that nothing refers to, and that the deletion table does not know of. */
  readonly leakedBytes: StoredNumber;
}

export function tablesOf(database: Database): IndexTables {
  const index = new BufferedIndex(database);
  return {
    index,
    layoutTable: new LayoutTable(index),
    skims: new SkimTable(index),
    deletions: new DeletionTable(index),
    damage: new DamageTable(index),
    surveys: new SurveyTable(index),
    leakedBytes: StoredNumber.of(index, 'leaked'),
  };
}
