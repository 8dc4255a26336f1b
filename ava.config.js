import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { dirname } from 'node:path';

// The slow run adds the tests that start Ceph, cut the power hundreds of times, compile the native modules, or need
// much data, many daemons or the second driver. It also runs the models for longer.
const isSlow = Boolean(process.env.SLOW);

// These need the packages, and take half an hour.
const isOnMachines = Boolean(process.env.MACHINES);

// Node parses extra certificates at each of its thousands of starts, and only npm needs them.
if (!isSlow && !isOnMachines) delete process.env.NODE_EXTRA_CA_CERTS;

// The tests' backups and troubles must not reach the hooks of whoever runs them.
process.env.VARVE_HOOKS = '/nonexistent';

// A version manager's wrapper takes longer to start than Python itself.
const python = execFileSync('python3', ['-c', 'import sys; print(sys.executable)'], { encoding: 'utf8' });
process.env.PATH = `${dirname(python)}:${process.env.PATH}`;

/** A guess at how long a file takes. The long ones start first, so that no core idles at the end. */
function lengthOf(file) {
  if (file.includes('/test/unit/')) return 0;
  // Its tests are in the files that it imports.
  if (file.includes('/test/contract/')) return Number.MAX_SAFE_INTEGER;
  return statSync(file).size;
}

export default {
  files: isOnMachines
    ? ['test/machines/*.machine.js']
    : ['test/**/*.test.js', ...(isSlow ? ['test/**/*.slow.js'] : [])],
  // Optimising takes a tenth of the time of these short processes, and they end before it pays.
  nodeArguments: isSlow ? [] : ['--no-opt'],
  sortTestFiles: (first, second) => lengthOf(second) - lengthOf(first),
  workerThreads: false,
  // More than there are cores, because the tests wait for processes and timers much of the time.
  concurrency: isOnMachines ? 1 : isSlow ? 2 : 4,
  timeout: isOnMachines ? '30m' : '3m',
};
