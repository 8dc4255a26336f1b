// Runs after tsc. Node takes about a millisecond for each ES module, and a command has some 300. So each process
// and each thread gets one file with all its modules. The rest of dist/ stays for the library.
import { isAscii } from 'node:buffer';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, relative } from 'node:path';
import { build } from 'esbuild';
import { removeCodeCaches, writeCodeCaches } from './dist/util/code-cache.js';

/** All are one folder below dist/. */
const PROCESSES = ['api/copy-main', 'cli/main', 'cli/backup-main', 'daemon/main'];
const THREADS = ['dedup/worker', 'index/writer-worker', 'restore/worker', 'send/worker'];

/**
 * Parsing a process's bundle takes as long as starting Node. So it is a script, which this runs with V8's cache of the
 * parse. Another version of V8 refuses the cache, and parses. It would not notice another kind of CPU, so the name does.
 */
const launcherOf = (name) => `#!/usr/bin/env node
import { createRequire } from 'node:module';
const require = createRequire(import.meta.url);
const { existsSync, readFileSync } = require('node:fs');
const filename = require.resolve('./${basename(name)}.script.js');
const cache = filename + '.' + process.arch + '.cache';
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
const script = new (require('node:vm').Script)(readFileSync(filename, 'latin1'), { filename, cachedData });
await script.runInThisContext()(require, import.meta.url);
`;

/** Each module goes on finding files from its own place. */
const ownPlaces = {
  name: 'own places',
  setup({ onLoad }) {
    onLoad({ filter: /\.js$/, namespace: 'file' }, async ({ path }) => {
      const url = `new URL(${JSON.stringify(`../${relative('dist', path)}`)}, import.meta.url).href`;
      return { contents: (await readFile(path, 'utf8')).replaceAll('import.meta.url', url) };
    });
  },
};

/** Packages stay outside. An import of one would move to the top, and load it whether or not it is needed. */
const lazyPackages = {
  name: 'lazy packages',
  setup({ onLoad, onResolve }) {
    onResolve({ filter: /^[^.]/ }, ({ path, namespace }) =>
      namespace === 'package' ? { path, external: true } : { path, namespace: 'package' },
    );
    onLoad({ filter: /./, namespace: 'package' }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};

function bundle(names, options) {
  return build({
    entryPoints: names.map((name) => `./dist/${name}.js`),
    outdir: 'dist',
    outbase: 'dist',
    allowOverwrite: true,
    bundle: true,
    platform: 'node',
    format: 'esm',
    plugins: [ownPlaces, lazyPackages],
    sourcemap: true,
    sourcesContent: false,
    logLevel: 'warning',
    ...options,
  });
}

/** The page of `varve ui` has these packages inside, so it must carry their licences. */
const IN_THE_PAGE = ['bytes/LICENSE', 'ms/license.md', 'preact/LICENSE', 'uplot/LICENSE'];
const licences = await Promise.all(
  IN_THE_PAGE.map(async (path) => `${dirname(path)}: ${await readFile(`node_modules/${path}`, 'utf8')}`),
);
await build({
  entryPoints: ['index.html', 'main.css', 'main.tsx'].map((name) => `src/ui/page/${name}`),
  outdir: 'dist/ui/page',
  loader: { '.html': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  footer: { js: `/*\n${licences.join('\n')}*/` },
  logLevel: 'warning',
});

await bundle(THREADS, {
  banner: {
    js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);",
  },
});

// V8 would take an old cache for a new script of the same length.
await removeCodeCaches('dist');
// The import of a command by its name would take in the scripts of an earlier build.
for (const name of PROCESSES) await rm(`dist/${name}.script.js`, { force: true });
await bundle(PROCESSES, {
  entryNames: '[dir]/[name].script',
  define: { 'import.meta.url': 'launcherUrl' },
  banner: { js: "(async function (require, launcherUrl) { 'use strict';" },
  footer: { js: '})' },
});
for (const name of PROCESSES) {
  const path = `dist/${name}.script.js`;
  // The launcher reads it as Latin-1, which is faster.
  if (!isAscii(await readFile(path)))
    throw new Error(`${path} is not ASCII; escape the character in its comment or pattern`);
  await writeFile(`dist/${name}.js`, launcherOf(name));
}
await writeCodeCaches('dist');
