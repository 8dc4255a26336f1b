export default { files: ['test/**/*.test.js'], workerThreads: false, concurrency: 2, timeout: '3m' };
