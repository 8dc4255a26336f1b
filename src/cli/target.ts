import { openRepository, type Repository } from '../api/index.js';
import { printWarning } from '../util/log.js';
import { askPassword } from './password.js';

export function openTarget(target: string): Promise<Repository> {
  return openRepository(target, { password: askPassword, onWarning: printWarning });
}
