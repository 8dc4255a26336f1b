// The slow tests start Ceph, cut the power hundreds of times, and compile the native modules.
const isSlow = Boolean(process.env.SLOW);

// Node parses extra certificates at each of its thousands of starts, and only npm needs them.
if (!isSlow) delete process.env.NODE_EXTRA_CA_CERTS;

export default {
  files: [isSlow ? 'test/**/*.slow.js' : 'test/**/*.test.js'],
  workerThreads: false,
  concurrency: 2,
  timeout: '3m',
};
