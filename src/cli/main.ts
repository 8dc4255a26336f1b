#!/usr/bin/env node
import { runMain } from './entry.js';

// Loaded here, so that a missing native module gets one line too.
await runMain(async () => (await import('./program.js')).runProgram());
