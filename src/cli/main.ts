#!/usr/bin/env node
import { runMain } from './entry.js';

// Node would first take its heap apart, object by object.
process.once('beforeExit', () => process.exit());

// Loaded here, so that a missing native module gets one line too.
await runMain(async () => (await import('./program.js')).runProgram());
