import { hookFolderOfCommand } from '../api/hooks.js';
import { openRepository, type Repository } from '../api/index.js';
import { printWarning } from '../util/log.js';
import type { Password } from '../api/options.js';
import { askPassword } from './password.js';
import { clearProgress } from './progress.js';

function onWarning(message: string): void {
  clearProgress();
  printWarning(message);
}

export function openTarget(target: string, password: Password = askPassword): Promise<Repository> {
  return openRepository(target, { password, onWarning, hooks: hookFolderOfCommand() });
}
