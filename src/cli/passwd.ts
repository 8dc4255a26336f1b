import { Command } from 'commander';
import { printLines } from './output.js';
import { askNewPassword } from './password.js';
import { openTarget } from './target.js';

export const passwdCommand = new Command('passwd')
  .description('change the password of an encrypted repository')
  .argument('<target>', 'a mount point or a repository')
  .action(async (target: string) => {
    await (await openTarget(target)).changePassword(() => askNewPassword('VARVE_NEW_PASSWORD'));
    printLines(['The password is changed']);
  });
