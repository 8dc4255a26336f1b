import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { access, constants, readdir, stat } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { join, resolve } from 'node:path';
import { settingsFolder } from '../os/own-folders.js';
import { ignore, onAbort } from '../util/async.js';
import { unlessMissing } from '../util/errors.js';
import { printable } from '../util/raw-name.js';

const MAX_HOOK_MS = 60_000;
const MAX_VALUE_LENGTH = 4000;
/** What editors and package managers leave behind. */
const LEFTOVER = /^\.|~$|\.(bak|orig|swp|dpkg-\w+|rpm\w+)$/;
const SECRET = /^(VARVE_\w*PASSWORD|AWS_|RESTIC_PASSWORD|BORG_PASS)/;

/** Each becomes a variable, with `VARVE_` before its name. */
export type HookFacts = Readonly<Record<string, string | number | null | undefined>>;

/** They lie with the user and not in the repository, so that a stranger's disk runs nothing. */
export function hookFolder(): string {
  return resolve(process.env.VARVE_HOOKS || join(settingsFolder(), 'varve/hooks'));
}

/** In the order in which they run. */
export async function listHooks(folder: string): Promise<{ path: string; isExecutable: boolean }[]> {
  const names = ((await unlessMissing(readdir(folder))) ?? []).filter((name) => !LEFTOVER.test(name)).sort();
  const hooks = [];
  for (const path of names.map((name) => join(folder, name))) {
    if ((await stat(path).catch(ignore))?.isDirectory()) continue;
    hooks.push({
      path,
      isExecutable: await access(path, constants.X_OK).then(
        () => true,
        () => false,
      ),
    });
  }
  return hooks;
}

function environmentWith(facts: HookFacts): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !SECRET.test(name));
  // A name with a line break must not add a header to a mail.
  const own = Object.entries(facts).map(([name, value]) => [
    `VARVE_${name}`,
    printable(String(value ?? '').slice(0, MAX_VALUE_LENGTH)),
  ]);
  return Object.fromEntries([...inherited, ...own]) as NodeJS.ProcessEnv;
}

/** Resolves to why it has failed, if it has. */
export async function runHook(path: string, facts: HookFacts, stopping?: AbortSignal): Promise<string | undefined> {
  // A spawn waits for its program to load, which would never end if that lay in a mount that this process serves.
  const child = spawn('/bin/sh', ['-c', 'exec "$0"', path], {
    cwd: '/',
    detached: true,
    env: environmentWith(facts),
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let said = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => (said = (said + text).slice(-MAX_VALUE_LENGTH)));
  let isLate = false;
  const end = (): void => {
    isLate = true;
    try {
      if (child.pid) process.kill(-child.pid, 'SIGKILL');
    } catch {
      // It has just ended.
    }
  };
  const [timer, stopListening] = [setTimeout(end, MAX_HOOK_MS), onAbort(stopping, end)];
  try {
    const [status, signal] = (await once(child, 'exit')) as [number | null, string | null];
    if (status === 0) return undefined;
    if (isLate) return 'it took too long, and was ended';
    await new Promise(setImmediate);
    const lastWords = said.trim().split('\n').at(-1);
    return `${signal ? `it died of ${signal}` : `it exited ${status}`}${lastWords ? `: ${lastWords}` : ''}`;
  } finally {
    clearTimeout(timer);
    stopListening();
    // What it has left running may keep the pipe open.
    (child.stderr as Socket | null)?.unref();
  }
}
