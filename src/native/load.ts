import { createRequire } from 'node:module';
import { UserError } from '../util/errors.js';
import { explainLoadFailure } from './load-failure.js';
import { specifierOf, type NativeName } from './places.js';

/** Turns the failure to load a native module into its cause, and advice. */
export function loadExplaining<Exports>(name: string, specifier: string): Exports {
  try {
    return createRequire(import.meta.url)(specifier) as Exports;
  } catch (error) {
    const { cause, fix } = explainLoadFailure(error);
    throw new UserError('FAILED', `${name} does not load: ${cause}`, fix);
  }
}

export function loadNative<Exports>(name: NativeName): Exports {
  return loadExplaining(name, specifierOf(name));
}

let addon: unknown;

/** Some of the addon's functions. It loads at its first use, so that `varve doctor` and the help work without it. */
export function addonCalls<Calls>(): Calls {
  return (addon ??= loadNative("varve's addon")) as Calls;
}
