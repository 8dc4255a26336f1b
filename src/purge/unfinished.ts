import type { ContainerId } from '../container/container-id.js';
import { Usage, type Slots } from '../container/usage.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { decodeDeletions, encodeDeletions } from '../index/deletion-table.js';
import { PREFIX } from '../index/keys.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import type { RawName } from '../util/raw-name.js';

const PATHS_KEY = 'purged paths';
const TRACES_KEY = 'purged chunks';

/** Those that have begun and not ended, as `DATASET/PATH`. */
export function unfinishedPurges(index: BufferedIndex): RawName[] {
  return JSON.parse(index.get(PREFIX.settings, PATHS_KEY)?.toString() ?? '[]') as RawName[];
}

/** The chunks that they have yet to erase. No snapshot may be left to tell. */
export function unfinishedTraces(index: BufferedIndex): Usage {
  const traces = new Usage();
  for (const reader = new ByteReader(index.get(PREFIX.settings, TRACES_KEY) ?? Buffer.alloc(0)); reader.remaining > 0;)
    traces.containers.set(reader.varint() as ContainerId, decodeDeletions(reader.blob()) as Slots);
  return traces;
}

/** It becomes durable with the next checkpoint. */
export function noteUnfinished(index: BufferedIndex, path: RawName, traces: Usage): void {
  index.put(PREFIX.settings, PATHS_KEY, Buffer.from(JSON.stringify([...new Set([...unfinishedPurges(index), path])])));
  const writer = new ByteWriter();
  for (const [container, slots] of traces.containers) writer.varint(container).blob(encodeDeletions(slots));
  index.put(PREFIX.settings, TRACES_KEY, writer.finish());
}

/** The traces go with the last path. */
export function noteFinished(index: BufferedIndex, path: RawName): void {
  const left = unfinishedPurges(index).filter((other) => other !== path);
  if (left.length > 0) return index.put(PREFIX.settings, PATHS_KEY, Buffer.from(JSON.stringify(left)));
  for (const key of [PATHS_KEY, TRACES_KEY]) index.delete(PREFIX.settings, key);
}
