import ava from 'ava';

// One at a time within a file. AVA's own `serial` setting would run the files one at a time too.
export const test = ava.serial;
export const testAsRoot = process.getuid() === 0 ? test : test.skip;

/** It runs only with `npm run test:slow`. Files that have no other tests end in `.slow.js`. */
export const slowTest = process.env.SLOW ? test : () => undefined;
export const slowTestAsRoot = process.env.SLOW ? testAsRoot : () => undefined;
export const testWithDriver = (driver) => (driver === 'kernel' ? test : slowTest);
