import { createRequire } from 'node:module';
import { dirname } from 'node:path';

/** Where a package is installed, as the module `from` would find it. */
export function packageFolder(name, from) {
  return dirname(createRequire(from).resolve(`${name}/package.json`));
}
