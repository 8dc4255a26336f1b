import { UserError } from '../util/errors.js';
import type { Repository } from './repository.js';

// A program may pass anything. An option that is misspelt, misplaced or of another type must not be taken for absent:
// without `dryRun` or `dataset`, a call does more than was meant.

const isText = (value: unknown): boolean => typeof value === 'string';
const isFunction = (value: unknown): boolean => typeof value === 'function';
const isObject = (value: unknown): value is object => typeof value === 'object' && !!value && !Array.isArray(value);

const KINDS = {
  'a string': isText,
  'a list of strings': (value: unknown) => Array.isArray(value) && value.every(isText),
  'true or false': (value: unknown) => typeof value === 'boolean',
  'a function': isFunction,
  'a string or a function': (value: unknown) => isText(value) || isFunction(value),
  'an object or null': (value: unknown) => value === null || isObject(value),
  'a number': (value: unknown) => typeof value === 'number',
  'a Date': (value: unknown) => value instanceof Date,
  'a path or a stream': (value: unknown) => isText(value) || (isObject(value) && Symbol.asyncIterator in value),
  'an AbortSignal': (value: unknown) => value instanceof AbortSignal,
};

const KIND_OF = {
  addRepairData: 'true or false',
  allowEmpty: 'true or false',
  automatic: 'true or false',
  bytesPerSecond: 'a number',
  dataset: 'a string',
  destination: 'a string',
  dryRun: 'true or false',
  exclude: 'a list of strings',
  excludeCaches: 'true or false',
  excludeFiles: 'a list of strings',
  folder: 'a path or a stream',
  from: 'a string',
  glob: 'a string',
  hooks: 'a string',
  ignoreCase: 'true or false',
  label: 'a string',
  match: 'a string',
  maxAgeMs: 'a number',
  metadata: 'true or false',
  names: 'a list of strings',
  newest: 'true or false',
  oneFileSystem: 'true or false',
  onImported: 'a function',
  onProgress: 'a function',
  onWait: 'a function',
  onWarning: 'a function',
  overwrite: 'true or false',
  password: 'a string or a function',
  passwordFile: 'a string',
  path: 'a string',
  recursive: 'true or false',
  repair: 'true or false',
  reread: 'true or false',
  rewrite: 'a string',
  rule: 'an object or null',
  signal: 'an AbortSignal',
  source: 'a string',
  thorough: 'true or false',
  time: 'a Date',
  to: 'a string',
  tool: 'a string',
} satisfies Record<string, keyof typeof KINDS>;

type Parameter = keyof typeof KIND_OF;
export type MethodName = Exclude<keyof Repository, 'path'>;

const SELECTION: Parameter[] = ['exclude', 'excludeFiles', 'excludeCaches', 'oneFileSystem'];

/** The arguments of each function, and what the object of options after them may have. */
const SIGNATURES: Record<MethodName | 'openRepository', [args: Parameter[], options: Parameter[]]> = {
  openRepository: [['path'], ['password', 'onWarning', 'hooks']],
  snapshots: [[], ['signal']],
  stats: [[], ['signal']],
  status: [[], ['maxAgeMs', 'dataset', 'signal']],
  du: [[], ['dataset', 'signal']],
  purge: [['path'], ['dryRun', 'thorough', 'signal']],
  log: [[], ['signal']],
  commit: [['dataset'], ['label', 'signal']],
  backup: [
    ['folder'],
    ['dataset', 'label', 'time', 'allowEmpty', 'reread', ...SELECTION, 'onProgress', 'onWait', 'signal'],
  ],
  previewBackup: [['folder'], [...SELECTION, 'signal']],
  import: [
    ['tool', 'path', 'dataset'],
    ['match', 'dryRun', 'onImported', 'onProgress', 'signal'],
  ],
  ls: [['source'], ['recursive', 'signal']],
  deleted: [['source'], ['signal']],
  dump: [['source'], ['signal']],
  diff: [
    ['from', 'to'],
    ['metadata', 'signal'],
  ],
  history: [['path'], ['signal']],
  find: [['glob'], ['dataset', 'ignoreCase', 'newest', 'signal']],
  restore: [
    ['source', 'destination'],
    ['overwrite', 'onProgress', 'signal'],
  ],
  copyTo: [
    ['path'],
    ['names', 'dataset', 'password', 'bytesPerSecond', 'automatic', 'passwordFile', 'onProgress', 'signal'],
  ],
  forgetCopy: [['path'], ['signal']],
  forget: [[], ['names', 'rule', 'dataset', 'dryRun', 'signal']],
  retention: [[], ['signal']],
  setRetention: [[], ['rule', 'dataset', 'signal']],
  previewRetention: [[], ['rule', 'dataset', 'signal']],
  pin: [['names'], ['signal']],
  unpin: [['names'], ['signal']],
  gc: [[], ['signal']],
  popular: [[], ['signal']],
  tune: [[], ['rewrite', 'signal']],
  verify: [[], ['repair', 'from', 'password', 'addRepairData', 'onProgress', 'signal']],
  changePassword: [['password'], ['signal']],
};

export function assertArguments(name: keyof typeof SIGNATURES, given: readonly unknown[]): void {
  const [args, known] = SIGNATURES[name];
  const refusal = (problem: string): UserError =>
    new UserError('INVALID', problem, `call ${name}(${[...args, `{ ${known.join(', ')} }`].join(', ')})`);
  const assertKind = (parameter: Parameter, value: unknown): void => {
    if (!KINDS[KIND_OF[parameter]](value)) throw refusal(`\`${parameter}\` is not ${KIND_OF[parameter]}`);
  };

  args.forEach((parameter, position) => assertKind(parameter, given[position]));
  const [options = {}, ...extra] = given.slice(args.length);
  if (extra.some((value) => value !== undefined)) throw refusal('there are too many arguments');
  if (!isObject(options)) throw refusal('the options are not an object');
  for (const [key, value] of Object.entries(options)) {
    const option = known.find((own) => own === key);
    if (option === undefined) throw refusal(`there is no option "${key}"`);
    if (value !== undefined) assertKind(option, value);
  }
}
