import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import varve from './eslint-rules.js';

/** Top to bottom. A folder may import only from rows below its own. */
const LAYERS = [
  ['cli'],
  ['ui'],
  ['api'],
  ['daemon'],
  ['control', 'systemd'],
  ['health'],
  ['purge'],
  ['fuse', 'outcome'],
  ['vfs', 'repository'],
  ['query'],
  ['check'],
  ['copy'],

  ['backup', 'gc', 'restore', 'import', 'deferred', 'popular'],
  ['send'],
  ['consistency'],
  ['live'],
  ['dedup'],
  ['read', 'hosts', 'tar'],
  ['snapshot', 'index', 'config'],
  ['container'],
  ['store'],
  ['crypto', 'os'],
  ['native'],
  ['util'],
];

/** They are data, which the part that owns them changes. */
const RECORDS = ['Disk', 'ExtentPage', 'FileContent', 'Flaw', 'Inode', 'OpenContainer', 'Writer'];

/** The command line and the page reach a repository through the API alone. */
const FOR_CLI = ['ui', 'api', 'os', 'native', 'util'];

function layerRules(folder, row) {
  const banned = LAYERS.flatMap((folders, own) =>
    folders.filter(
      (other) => other !== folder && (own <= row || (['cli', 'ui'].includes(folder) && !FOR_CLI.includes(other))),
    ),
  );
  const patterns = [];
  if (banned.length > 0) {
    patterns.push({ regex: `^(\\.\\./)+(${banned.join('|')})/`, message: 'Imports point down the layers.' });
  }
  if (folder !== 'index') {
    patterns.push({ group: ['@nxtedition/rocksdb'], message: 'Only src/index touches RocksDB.' });
  }
  return { files: [`src/${folder}/**/*.{ts,tsx}`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist', '**/build'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.{ts,tsx}'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      eqeqeq: 'error',
    },
  },
  {
    files: ['src/**/*.{ts,tsx}'],
    plugins: { varve },
    rules: { 'varve/no-circles': 'error', 'varve/own-fields-only': ['error', RECORDS] },
  },
  LAYERS.flatMap((folders, row) => folders.map((folder) => layerRules(folder, row))),
);
