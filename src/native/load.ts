import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describeError, UserError } from '../util/errors.js';

/** The command that builds every native part, also where npm has been told to skip install scripts. */
export function rebuildCommand(): string {
  const folder = resolve(fileURLToPath(new URL('../..', import.meta.url)));
  const word = /^[\w/.@+-]+$/.test(folder) ? folder : `'${folder.replaceAll("'", "'\\''")}'`;
  return `npm run rebuild --prefix ${word}`;
}

/** What each native module is required by. */
export const NATIVE_MODULES = {
  "varve's addon": '../../src/native/build/Release/varve.node',
  'zstd-napi': 'zstd-napi/binding.js',
  RocksDB: '@nxtedition/rocksdb',
  'Reed-Solomon': '@ronomon/reed-solomon',
} as const;

/** Turns the failure to load one into advice. */
export function loadNative<Exports>(name: keyof typeof NATIVE_MODULES): Exports {
  try {
    return createRequire(import.meta.url)(NATIVE_MODULES[name]) as Exports;
  } catch (error) {
    const [cause] = describeError(error).split('\n');
    throw new UserError(
      'FAILED',
      `${name} does not load (${cause}), as happens when npm skips install scripts`,
      `run \`${rebuildCommand()}\``,
    );
  }
}

let addon: unknown;

/** Some of the addon's functions. It loads at its first use, so that `varve doctor` and the help work without it. */
export function addonCalls<Calls>(): Calls {
  return (addon ??= loadNative("varve's addon")) as Calls;
}
