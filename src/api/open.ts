import createDebug from 'debug';
import { fromFailure, toFailure } from '../control/protocol.js';
import type { RuleChange } from '../gc/retention/retention.js';
import { backUpAndCopy, previewBackup } from './backup.js';
import { replacePassword, tune, verifyAndRecord } from './care.js';
import { assertArguments, type MethodName } from './checked-arguments.js';
import { checkedChange, checkedForget, checkedPath, checkedPreview } from './checked-input.js';
import { commitDataset } from './commit.js';
import { deletedFrom, dumpFrom, listFrom } from './contents.js';
import { copyTo, forgetCopy } from './copy.js';
import { importHistory } from './import.js';
import type { CallOptions, OpenOptions, ProgressOptions } from './options.js';
import { purgeFrom } from './purge.js';
import { changesBetween, historyOf, search, statsOf } from './queries.js';
import type { Repository } from './repository.js';
import { restoreFrom } from './restore.js';
import { statusOf } from './status.js';
import { Target } from './target.js';

const debug = createDebug('varve:api');

const ITERABLE_METHODS: MethodName[] = ['deleted', 'diff', 'dump', 'find', 'ls', 'previewBackup'];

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

/** `onProgress` is called from timers and sockets, where nobody could catch what it throws. That stops the call instead. */
function callWithProgress<Options extends ProgressOptions, T>(
  given: Options,
  task: (options: Options) => Promise<T>,
): Promise<T> {
  const failing = new AbortController();
  const onProgress = (doneBytes: number, totalBytes: number): void => {
    try {
      given.onProgress?.(doneBytes, totalBytes);
    } catch (error) {
      failing.abort(error);
    }
  };
  const signal = AbortSignal.any([failing.signal, ...(given.signal ? [given.signal] : [])]);
  const options = given.onProgress ? { ...given, onProgress, signal } : given;
  return call(options, () => task(options));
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

function methodsOf(target: Target): Pick<Repository, MethodName> {
  const pinning =
    (isPinned: boolean): Repository['pin'] =>
    (names, options = {}) =>
      change(options, () => target.onIndex('pin', [[...names], isPinned], {}));
  return {
    snapshots: (options = {}) => call(options, () => target.onStore('snapshots', [], options)),
    stats: (options = {}) => call(options, () => statsOf(target, options)),
    status: (options = {}) => call(options, () => statusOf(target, options)),
    du: (options = {}) => call(options, () => target.onIndex('du', [options.dataset ?? null], options)),
    purge: (path, options = {}) => call(options, () => purgeFrom(target, path, options)),
    log: (options = {}) => call(options, () => target.onStore('log', [], options)),
    commit: (dataset, options = {}) => change(options, () => commitDataset(target, dataset, options.label)),
    backup: (source, options = {}) => callWithProgress(options, (own) => backUpAndCopy(target, source, own)),
    previewBackup: (source, options = {}) => iterate(options, previewBackup(target, source, options)),
    import: (tool, path, dataset, options = {}) =>
      callWithProgress(options, (own) => importHistory(target, { tool, path, dataset }, own)),
    ls: (source, options = {}) => iterate(options, listFrom(target, source, options)),
    deleted: (source, options = {}) => iterate(options, deletedFrom(target, source, options)),
    dump: (source, options = {}) => iterate(options, dumpFrom(target, source, options)),
    diff: (from, to, options = {}) => iterate(options, changesBetween(target, from, to, options)),
    history: (path, options = {}) => call(options, () => historyOf(target, path, options)),
    find: (glob, options = {}) => iterate(options, search(target, glob, options)),
    restore: (source, destination, options = {}) =>
      callWithProgress(options, (own) => restoreFrom(target, source, destination, own)),
    copyTo: (path, options = {}) => callWithProgress(options, (own) => copyTo(target, path, own)),
    forgetCopy: (path, options = {}) => call(options, () => forgetCopy(target, path, options)),
    forget: (request = {}) => change(request, () => target.onIndex('forget', [checkedForget(request)], {})),
    retention: (options = {}) => call(options, () => target.onIndex('retention', [null], options)),
    setRetention: (given: Partial<RuleChange> & CallOptions = {}) =>
      change(given, () => target.onIndex('retention', [checkedChange(given)], {})),
    previewRetention: (given = {}) =>
      call(given, () => target.onIndex('previewRetention', [checkedPreview(given)], given)),
    pin: pinning(true),
    unpin: pinning(false),
    gc: (options = {}) => call(options, () => target.onIndex('gc', [], options)),
    popular: (options = {}) => call(options, () => target.onIndex('popular', [], options)),
    tune: (given = {}) => change(given, () => tune(target, given.rewrite)),
    verify: (options = {}) => callWithProgress(options, (own) => verifyAndRecord(target, own)),
    changePassword: (password, options = {}) => change(options, () => replacePassword(target, password)),
  };
}

function repositoryAt(target: Target): Repository {
  const methods = Object.entries(methodsOf(target)) as [MethodName, (...args: unknown[]) => unknown][];
  const checked = methods.map(([name, method]) => {
    const checking = (...args: unknown[]): unknown => {
      assertArguments(name, args);
      return method(...args);
    };
    return [name, ITERABLE_METHODS.includes(name) ? checking : async (...args: unknown[]) => await checking(...args)];
  });
  return { path: target.path, ...Object.fromEntries(checked) } as Repository;
}

/** `path` is the repository's folder, or its mount point. */
export async function openRepository(...args: [path: string, options?: OpenOptions]): Promise<Repository> {
  assertArguments('openRepository', args);
  const [path, options = {}] = args;
  return call({}, async () => repositoryAt(await Target.find(checkedPath(path), options)));
}
