import { DamageError, describeError, errorCode } from '../util/errors.js';
import { printable } from '../util/raw-name.js';
import { EXIT } from './output.js';

/** Runs a program's main function, and turns its failure into one line and an exit status. */
export async function runMain(main: () => Promise<void>): Promise<void> {
  process.stdout.on('error', (error) => {
    if (errorCode(error) !== 'EPIPE') throw error;
  });
  try {
    await main();
  } catch (error) {
    const { default: createDebug } = await import('debug');
    createDebug('varve:cli')('%O', error);
    process.stderr.write(`varve: ${printable(describeError(error))}\n`);
    process.exitCode = error instanceof DamageError ? EXIT.damage : EXIT.failed;
  }
}
