import createDebug from 'debug';
import { fromFailure, toFailure } from '../control/protocol.js';
import { replacePassword, verifyAndRecord } from './care.js';
import { checkedChange, checkedForget, checkedNames, checkedPath } from './checked-input.js';
import { commitDataset } from './commit.js';
import type { CallOptions, OpenOptions } from './options.js';
import { changesBetween, historyOf, search, statsOf } from './queries.js';
import type { Repository } from './repository.js';
import { restoreFrom } from './restore.js';
import { Target } from './target.js';

const debug = createDebug('varve:api');

/** Any failure becomes what a daemon would have sent, so that a caller sees the same with and without one. */
function explain(error: unknown, signal: AbortSignal | undefined): unknown {
  debug('%O', error);
  return signal?.aborted ? signal.reason : fromFailure(toFailure(error));
}

async function call<T>({ signal }: CallOptions, task: () => Promise<T>): Promise<T> {
  signal?.throwIfAborted();
  try {
    return await task();
  } catch (error) {
    throw explain(error, signal);
  }
}

/** For a change that no abort stops once it has begun. Its failure must show, as it may say what has been done. */
async function change<T>({ signal }: CallOptions, task: () => Promise<T>): Promise<T> {
  signal?.throwIfAborted();
  return call({}, task);
}

async function* iterate<T>({ signal }: CallOptions, items: AsyncIterable<T>): AsyncGenerator<T> {
  try {
    yield* items;
  } catch (error) {
    throw explain(error, signal);
  }
}

function repositoryAt(target: Target): Repository {
  const pinning =
    (isPinned: boolean): Repository['pin'] =>
    (names, options = {}) =>
      change(options, () => target.onIndex('pin', [checkedNames(names), isPinned], {}));
  return {
    path: target.path,
    snapshots: (options = {}) => call(options, () => target.onStore('snapshots', [], options)),
    stats: (options = {}) => call(options, () => statsOf(target, options)),
    log: (options = {}) => call(options, () => target.onStore('log', [], options)),
    commit: (dataset, options = {}) => change(options, () => commitDataset(target, dataset, options.label)),
    diff: (from, to, options = {}) => iterate(options, changesBetween(target, from, to, options)),
    history: (path, options = {}) => call(options, () => historyOf(target, path, options)),
    find: (glob, options = {}) => iterate(options, search(target, glob, options)),
    restore: (source, destination, options = {}) =>
      call(options, () => restoreFrom(target, source, destination, options)),
    forget: (request) => change(request, () => target.onIndex('forget', [checkedForget(request)], {})),
    retention: (options = {}) => call(options, () => target.onIndex('retention', [null], options)),
    setRetention: (given) => change(given, () => target.onIndex('retention', [checkedChange(given)], {})),
    previewRetention: (given = {}) =>
      call(given, () => {
        const { dataset, rule } = given;
        return target.onIndex(
          'previewRetention',
          [rule === undefined ? { dataset } : checkedChange({ dataset, rule })],
          given,
        );
      }),
    pin: pinning(true),
    unpin: pinning(false),
    gc: (options = {}) => call(options, () => target.onIndex('gc', [], options)),
    popular: (options = {}) => call(options, () => target.onIndex('popular', [], options)),
    verify: (options = {}) => call(options, () => verifyAndRecord(target, options)),
    changePassword: (password, options = {}) => change(options, () => replacePassword(target, password)),
  };
}

/** `target` is the repository's folder, or its mount point. */
export function openRepository(target: string, options: OpenOptions = {}): Promise<Repository> {
  return call({}, async () => repositoryAt(await Target.find(checkedPath(target), options)));
}
