import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

function userFolder(variable: string, usual: string): string {
  const given = process.env[variable];
  return given && isAbsolute(given) ? given : join(homedir(), usual);
}

/** Where this user's programs have their settings. Root's are the system's. */
export function settingsFolder(): string {
  return isRoot() ? '/etc' : userFolder('XDG_CONFIG_HOME', '.config');
}

/** What varve remembers for this user, outside any repository. */
export function stateFolder(): string {
  return isRoot() ? '/var/lib/varve' : join(userFolder('XDG_STATE_HOME', '.local/state'), 'varve');
}
