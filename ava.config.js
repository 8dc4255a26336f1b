export default { files: ['test/**/*.test.js'], workerThreads: false, concurrency: 2, serial: true, timeout: '3m' };
