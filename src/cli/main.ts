#!/usr/bin/env node
import { DamageError, describeError, errorCode } from '../support/errors.js';
import { printable } from '../support/raw-name.js';
import { EXIT } from './output.js';

process.stdout.on('error', (error) => {
  if (errorCode(error) !== 'EPIPE') throw error;
});

try {
  // Loaded here, so that a missing native module gets one line too.
  const { runProgram } = await import('./program.js');
  await runProgram();
} catch (error) {
  const { default: createDebug } = await import('debug');
  createDebug('varve:cli')('%O', error);
  process.stderr.write(`varve: ${printable(describeError(error))}\n`);
  process.exitCode = error instanceof DamageError ? EXIT.damage : EXIT.failed;
}
