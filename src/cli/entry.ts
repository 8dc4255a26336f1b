import { codeOf, describeError, errorCode } from '../util/errors.js';
import { EXIT, printProblems } from './output.js';

/** Turns a failure into one line and an exit status. */
export async function reportFailure(error: unknown): Promise<void> {
  const { default: createDebug } = await import('debug');
  createDebug('varve:cli')('%O', error);
  printProblems([describeError(error)]);
  process.exitCode = codeOf(error) === 'DAMAGE' ? EXIT.damage : EXIT.failed;
}

export function runMain(main: () => Promise<void>): Promise<void> {
  process.stdout.on('error', (error) => {
    if (errorCode(error) !== 'EPIPE') void reportFailure(new Error('cannot write the output', { cause: error }));
  });
  return main().catch(reportFailure);
}
