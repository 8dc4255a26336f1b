import { LRUCache } from 'lru-cache';
import type {
  Change,
  Deleted,
  Found,
  Listed,
  Repository,
  RoomReport,
  SnapshotReport,
  StatusReport,
  Version,
} from '../api/index.js';
import { KIB } from '../util/bytes.js';
import { pageAt, readPage, type Page } from './paging.js';
import type { Params } from './params.js';

const PREVIEW_BYTES = 64 * KIB;
const CACHED_FOLDERS = { maxSize: 500_000, ttl: 60_000, ttlAutopurge: true };

/** What the page can ask for, by name. */
export interface Answers {
  status: StatusReport;
  snapshots: SnapshotReport[];
  room: RoomReport;
  folder: Page<Listed>;
  deleted: Page<Deleted>;
  changes: Page<Change>;
  search: Page<Found>;
  versions: Version[];
  /** `text` is null for a file that has none. */
  preview: { readonly text: string | null; readonly isWhole: boolean };
}

export type Answerers = { [Name in keyof Answers]: (params: Params, signal: AbortSignal) => Promise<Answers[Name]> };

export function sourceOf({ dataset = '', snapshot = '', path }: Params): string {
  return `${dataset}/${snapshot}${path ? `/${path}` : ''}`;
}

async function* below(changes: AsyncIterable<Change>, folder: string | undefined): AsyncGenerator<Change> {
  for await (const change of changes) if (!folder || change.path.startsWith(`${folder}/`)) yield change;
}

/** Plain words match anywhere in a name. */
function globOf(query = ''): string {
  return /[*?/]/.test(query) ? query : `*${query.replace(/[\\[\]{}()!+@|]/g, '\\$&')}*`;
}

async function previewOf(bytes: AsyncIterable<Uint8Array>): Promise<Answers['preview']> {
  let start = Buffer.alloc(0);
  for await (const part of bytes) {
    start = Buffer.concat([start, part.subarray(0, PREVIEW_BYTES + 1)]);
    if (start.length > PREVIEW_BYTES) break;
  }
  const text = start.includes(0) ? null : start.toString('utf8', 0, PREVIEW_BYTES);
  return { text, isWhole: start.length <= PREVIEW_BYTES };
}

/** None of them changes the repository. */
export function answerersFor(repository: Repository): Answerers {
  // Turning a page or typing a filter must not read a huge folder again.
  const folders = new LRUCache<string, Listed[]>({ ...CACHED_FOLDERS, sizeCalculation: ({ length }) => length + 1 });

  async function entriesOf(source: string, signal: AbortSignal): Promise<Listed[]> {
    let entries = folders.get(source);
    if (entries) return entries;
    entries = [];
    for await (const entry of repository.ls(source, { signal })) entries.push(entry);
    entries.sort((first, second) => Number(second.type === 'directory') - Number(first.type === 'directory'));
    folders.set(source, entries);
    return entries;
  }

  return {
    status: (_, signal) => repository.status({ signal }),
    snapshots: async ({ dataset }, signal) =>
      (await repository.snapshots({ signal })).filter((own) => dataset === undefined || own.dataset === dataset),
    room: (_, signal) => repository.du({ signal }),
    async folder(params, signal) {
      const [entries, wanted] = [await entriesOf(sourceOf(params), signal), params.filter?.normalize().toLowerCase()];
      return pageAt(
        wanted ? entries.filter(({ path }) => path.normalize().toLowerCase().includes(wanted)) : entries,
        params,
      );
    },
    deleted: (params, signal) => readPage(repository.deleted(sourceOf(params), { signal }), params),
    changes(params, signal) {
      const { dataset, from, snapshot, path } = params;
      const changes = repository.diff(sourceOf({ dataset, snapshot: from }), sourceOf({ dataset, snapshot }), {
        signal,
      });
      return readPage(below(changes, path), params);
    },
    search: (params, signal) =>
      readPage(repository.find(globOf(params.query), { ignoreCase: true, newest: true, signal }), params),
    versions: ({ dataset = '', path = '' }, signal) => repository.history(`${dataset}/${path}`, { signal }),
    preview: (params, signal) => previewOf(repository.dump(sourceOf(params), { signal })),
  };
}
