import type { HeavyPath } from './index.js';

/** For the terminal and the page. A folder's bytes leave out those of the paths in it that are listed too. */
export function describeHeavyPath(own: HeavyPath, all: readonly HeavyPath[]): string {
  const whole = `${own.dataset}/${own.path}${own.type === 'directory' && own.path !== '' ? '/' : ''}`;
  const isRest =
    whole.endsWith('/') && all.some((other) => other !== own && `${other.dataset}/${other.path}`.startsWith(whole));
  return isRest ? `${whole} (the rest)` : whole;
}
