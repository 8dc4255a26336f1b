import { canonicalPath } from '../control/canonical-path.js';
import { mountOf } from '../control/find-mount.js';
import { hookFolder, listHooks, runHook } from '../health/hook-programs.js';
import { Hooks } from '../health/hooks.js';
import { ignore } from '../util/async.js';
import { UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { shellWord } from '../util/shell-word.js';

export interface HookReport {
  readonly folder: string;
  /** `failure` is null for one that is well. */
  readonly hooks: readonly { readonly path: string; readonly failure: string | null }[];
}

/** Undefined inside a hook: one that makes a backup would never end. */
export function hookFolderOfCommand(): string | undefined {
  return process.env.VARVE_EVENT === undefined ? hookFolder() : undefined;
}

/** The daemon would run the hook for that backup too, and so on. */
export async function assertNoHookLoop(target: string): Promise<void> {
  if (hookFolderOfCommand() === undefined && (await mountOf(target)).mount)
    throw new UserError('INVALID', 'a hook cannot back up into a mounted volume', 'that would set the hooks off again');
}

export async function examineHooks({ runs }: { runs: boolean }): Promise<HookReport> {
  const folder = hookFolder();
  const facts = {
    EVENT: 'trouble',
    KIND: 'test',
    SUBJECT: '',
    FIX: '',
    TARGET: '',
    MESSAGE: 'this is a test of the hooks',
  };
  const hooks = [];
  for (const { path, isExecutable } of await listHooks(folder)) {
    const failure = isExecutable
      ? runs && (await runHook(path, facts))
      : `it is not executable; run \`chmod +x ${shellWord(path)}\``;
    hooks.push({ path, failure: failure || null });
  }
  return { folder, hooks };
}

/** A command does this itself, since the repository's disk may be what is missing. It fails nothing. */
export async function tellOfFailedBackup(
  given: string,
  { dataset, failure }: { dataset: string; failure: string },
  onWarning: OnWarning,
): Promise<void> {
  const folder = hookFolderOfCommand();
  if (folder === undefined) return;
  const { mount } = (await mountOf(given).catch(ignore)) ?? {};
  const target = mount?.mountPoint ?? (await canonicalPath(given).catch(() => given));
  const hooks = new Hooks(folder, target, onWarning);
  await hooks.tellOfBackup({ dataset, failure });
  const problem = `the last backup of ${dataset} made no snapshot: ${failure}`;
  const fix = `varve status ${shellWord(target)}`;
  await hooks.tellOfProblems([{ kind: 'failed', subject: dataset, problem, fix }], { areAll: false });
}
