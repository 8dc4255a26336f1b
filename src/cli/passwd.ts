import { Command } from 'commander';
import { askNewPassword } from './password.js';
import { runOnArchive, withStore } from '../api/target.js';
import { defined, UserError } from '../util/errors.js';
import { printLines } from './output.js';

export const passwdCommand = new Command('passwd')
  .description('change the password of an encrypted repository')
  .argument('<target>', 'a mount point or a repository')
  .action(async (target: string) => {
    const { withPassword } = await import('../config/password.js');
    const { key } = await withStore(target, async ({ config, keys }) => {
      if (keys === undefined)
        throw new UserError(`${target} is not encrypted; that is chosen with \`varve init --encrypt\``);
      return withPassword(config, keys.master, await askNewPassword('VARVE_NEW_PASSWORD'));
    });
    await runOnArchive(target, 'replaceKey', defined(key));
    printLines(['The password is changed']);
  });
