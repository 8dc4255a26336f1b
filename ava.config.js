export default { files: ['test/**/*.test.js'], workerThreads: false, concurrency: 3, timeout: '3m' };
