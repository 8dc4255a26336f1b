import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describeError, UserError } from '../support/errors.js';

/** The command that builds a package's native part, also where npm has been told to skip install scripts. */
export function rebuildCommand(): string {
  const folder = fileURLToPath(new URL('../..', import.meta.url));
  return `bash '${join(folder, 'mount-scripts/rebuild.sh').replaceAll("'", "'\\''")}'`;
}

/** Turns the failure to load a native module into advice. */
export function loadNative<T>(name: string, load: () => T): T {
  try {
    return load();
  } catch (error) {
    const [cause] = describeError(error).split('\n');
    throw new UserError(
      `${name} does not load (${cause}); its install script may have been skipped: run ${rebuildCommand()}`,
    );
  }
}
