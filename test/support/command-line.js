import { reportFailure } from '../../dist/cli/entry.js';
import { loadProgram, runProgram } from '../../dist/cli/program.js';
import { SerialQueue } from '../../dist/util/async.js';

const turns = new SerialQueue();
let program;

async function capture(args) {
  const output = { stdout: '', stderr: '' };
  const streams = Object.keys(output);
  const originals = streams.map((name) => process[name].write);
  for (const name of streams) process[name].write = (text) => Boolean((output[name] += text));
  try {
    program ??= await loadProgram();
    await runProgram(args, program).catch(reportFailure);
    return { status: process.exitCode ?? 0, ...output };
  } finally {
    streams.forEach((name, position) => (process[name].write = originals[position]));
    process.exitCode = undefined;
  }
}

/** Runs a command's code in this process, which spares the start of another. They take turns. */
export function attemptHere(args, cwd = process.cwd()) {
  return turns.run(async () => {
    const before = process.cwd();
    process.chdir(cwd);
    return capture(args).finally(() => process.chdir(before));
  });
}
