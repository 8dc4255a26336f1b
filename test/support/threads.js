import { IngestThreads } from '../../dist/dedup/worker-pool.js';
import { newIndexWriter } from '../../dist/index/rocks-database.js';
import { test } from './test.js';

/** Surroundings for all the repositories that a test file opens. Starting threads costs more than most tests. */
export function threadsForFile() {
  const shared = { threads: new IngestThreads(), indexWriter: newIndexWriter() };
  test.after.always(() => Promise.all([shared.threads.close(), shared.indexWriter.close()]));
  return shared;
}
