import { execFileSync } from 'node:child_process';
import { dirname } from 'node:path';

// The slow tests start Ceph, cut the power hundreds of times, and compile the native modules.
const isSlow = Boolean(process.env.SLOW);

// Node parses extra certificates at each of its thousands of starts, and only npm needs them.
if (!isSlow) delete process.env.NODE_EXTRA_CA_CERTS;

// A version manager's wrapper takes longer to start than Python itself.
const python = execFileSync('python3', ['-c', 'import sys; print(sys.executable)'], { encoding: 'utf8' });
process.env.PATH = `${dirname(python)}:${process.env.PATH}`;

export default {
  files: isSlow ? ['test/**/*.slow.js', 'test/model/vfs-model.test.js'] : ['test/**/*.test.js'],
  // Optimising takes a tenth of the time of these short processes, and they end before it pays.
  nodeArguments: isSlow ? [] : ['--no-opt'],
  workerThreads: false,
  // More than there are cores, because the tests wait for processes and timers much of the time.
  concurrency: isSlow ? 2 : 4,
  timeout: '3m',
};
