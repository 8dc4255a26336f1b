import { ancestorsOf, lastingIdOf, processOf } from '../os/processes.js';
import { RUN_VARIABLE, type RunRequest } from '../outcome/runs.js';

/** The ids of the runs that this process is a part of, as far as its environment says. */
export function inheritedRuns(): string[] {
  return process.env[RUN_VARIABLE]?.split(' ') ?? [];
}

/** The variable is lost to sudo, and the line of parents to a command that detaches. Either will do. */
export function describeThisRun(): RunRequest {
  const parents = [...ancestorsOf(processOf(process.pid))].map(({ pid }) => lastingIdOf(pid));
  return { id: lastingIdOf(process.pid), pid: process.pid, ancestors: [...inheritedRuns(), ...parents] };
}
