import { isOrdinary } from '../../container/container-id.js';
import type { Scope } from '../../container/scope.js';
import type { Hosts } from '../../hosts/hosts.js';
import type { LayoutTable } from '../../index/layout-table.js';
import type { SurveyTable } from '../../index/survey-table.js';
import type { ChunkReader } from '../../read/chunk-reader.js';
import type { Catalog } from '../../snapshot/catalog.js';
import type { Packer } from '../packer.js';
import type { BaseSource } from './delta-finder.js';

export interface BaseParts {
  readonly catalog: Catalog;
  readonly chunks: ChunkReader;
  readonly hosts: Pick<Hosts, 'owns'>;
  readonly layoutTable: LayoutTable;
  readonly packer: Packer;
  readonly surveys: SurveyTable;
  readonly scopeOf: (dataset: number) => Scope;
}

/** Bases come from earlier backups only. Within one, frames catch most likeness, and a first backup pays nothing. */
export function baseSourceOf({ catalog, chunks, hosts, layoutTable, packer, scopeOf, surveys }: BaseParts): BaseSource {
  return {
    scopeOf,
    withFrame: (address, use) => chunks.withFrame(address, use),
    hasBases: () => catalog.histories.newest !== undefined,
    isEligible: (dataset, { container }) =>
      packer.isFromEarlierBackup(container) &&
      !surveys.isFragmented(dataset, container) &&
      layoutTable.has(container) &&
      hosts.owns(container) &&
      isOrdinary(container),
  };
}
