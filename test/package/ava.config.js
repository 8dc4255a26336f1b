import base from '../../ava.config.js';

// Installing compiles the native modules, which takes minutes.
export default { ...base, files: ['test/package/*.slow.js'] };
