import { existsSync, readFileSync } from 'node:fs';
import { describeError, errorCode } from '../util/errors.js';
import { shellWord } from '../util/shell-word.js';
import { IS_PREBUILT, PACKAGE_FOLDER } from './places.js';

export interface LoadFailure {
  readonly cause: string;
  readonly fix: string;
}

const CPU_KINDS = ['x64', 'arm64'];
/** By the number in a library's ELF header. */
const ELF_MACHINES = new Map([
  [62, 'x64'],
  [183, 'arm64'],
]);
const FROM_SOURCE = 'build varve from its source on this machine';

/** What gives this copy of varve sound native modules. */
export function reinstallAdvice(): string {
  if (IS_PREBUILT) return `install varve's package for ${process.arch} again`;
  return `run \`npm run rebuild --prefix ${shellWord(PACKAGE_FOLDER)}\``;
}

/** Undefined if varve runs on this kind of CPU. */
export function faultOfCpu(): LoadFailure | undefined {
  if (CPU_KINDS.includes(process.arch)) return undefined;
  return { cause: `this Node is for ${process.arch}`, fix: 'use a 64-bit system and Node, on x64 or arm64' };
}

function cpuKindOf(library: string): string | undefined {
  const header = existsSync(library) ? readFileSync(library) : undefined;
  return header && header.length > 20 ? ELF_MACHINES.get(header.readUInt16LE(18)) : undefined;
}

function usesMusl(): boolean {
  return existsSync('/proc/self/maps') && readFileSync('/proc/self/maps', 'latin1').includes('/ld-musl-');
}

/** The dynamic linker's words mislead: a library for another CPU is "no such file", for one. */
export function explainLoadFailure(error: unknown): LoadFailure {
  const [message = ''] = describeError(error).split('\n');
  const fix = reinstallAdvice();
  const ofCpu = faultOfCpu();
  if (ofCpu) return ofCpu;
  if (errorCode(error) === 'MODULE_NOT_FOUND')
    return { cause: IS_PREBUILT ? 'its file is missing' : 'it is not built, as when npm skips install scripts', fix };
  if (IS_PREBUILT && usesMusl()) return { cause: 'it is built for glibc, and this system has musl', fix: FROM_SOURCE };

  const [, library, version] = /([^/]+): version `(\S+)' not found/.exec(message) ?? [];
  if (library)
    return {
      cause: `it needs ${version}, and this system's ${library} is older`,
      fix: IS_PREBUILT ? FROM_SOURCE : fix,
    };
  const [, symbol] = /undefined symbol: (\w+)/.exec(message) ?? [];
  if (symbol) return { cause: `this Node lacks ${symbol}`, fix: IS_PREBUILT ? 'use the .deb or the archive' : fix };
  if (message.includes('failed to map segment'))
    return {
      cause: 'its disk is mounted noexec, or memory is short',
      fix: 'move varve to a disk from which programs may run',
    };
  if (/file too short|invalid ELF header/.test(message)) return { cause: 'its file is damaged', fix };

  const [, unopened] = /^(.+): cannot open shared object file: No such file/.exec(message) ?? [];
  const kind = unopened?.startsWith('/') ? cpuKindOf(unopened) : undefined;
  if (kind) return { cause: `it is built for ${kind}, and this machine is ${process.arch}`, fix };
  if (unopened) return { cause: `the library ${unopened} is missing`, fix: 'install the package that has it' };
  return { cause: message, fix };
}
