import { once } from 'node:events';
import { Command } from 'commander';
import { STOP_SIGNALS } from '../os/processes.js';
import { servePage } from '../ui/server.js';
import { codeOf } from '../util/errors.js';
import { printWarning } from '../util/log.js';
import { printLines, printProblems } from './output.js';
import { openTarget } from './target.js';
import { countBetween } from './values.js';

export const uiCommand = new Command('ui')
  .description('serve a page on this machine that shows the status, and finds and downloads files')
  .argument('<target>', 'a mount point or a repository')
  .option('--port <n>', 'listen on this port of 127.0.0.1 (default: any that is free)', countBetween(1, 65535))
  .action(async (target: string, { port = 0 }: { port?: number }) => {
    const repository = await openTarget(target);
    // Reading anything asks for the password, which must not wait until the user looks at the browser.
    const anything = repository.find('*')[Symbol.asyncIterator]();
    await anything.next().catch((error: unknown) => {
      if (codeOf(error) !== 'DAMAGE') throw error;
    });
    await anything.return?.();

    const server = await servePage(repository, port, printWarning);
    printLines([server.address]);
    if (process.stderr.isTTY)
      printProblems(['open that in a browser; whoever has it can read every backup. Ctrl-C ends this']);
    const stopped = new AbortController();
    await Promise.race(STOP_SIGNALS.map((name) => once(process, name, { signal: stopped.signal })));
    stopped.abort();
    await server.close();
  });
