import ava from 'ava';

// One at a time within a file. AVA's own `serial` setting would run the files one at a time too.
export const test = ava.serial;
export const testAsRoot = process.getuid() === 0 ? test : test.skip;
