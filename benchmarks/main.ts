import { availableParallelism, cpus } from 'node:os';
import { aging } from './aging.js';
import { browsing } from './browsing.js';
import { copies } from './copies.js';
import { deferred } from './deferred.js';
import { delta } from './delta.js';
import { direct } from './direct.js';
import { drivers } from './drivers.js';
import { encryption } from './encryption.js';
import { fgdefrag } from './fgdefrag.js';
import { forgetting } from './forgetting.js';
import { hosts } from './hosts.js';
import { images } from './images.js';
import { inPlace } from './in-place.js';
import { leakage } from './leakage.js';
import { load } from './load.js';
import { parity } from './parity.js';
import { scale } from './scale.js';
import { speed } from './speed.js';
import { terabyte } from './terabyte.js';

const BENCHMARKS: Partial<Record<string, () => Promise<void>>> = {
  speed,
  direct,
  scale,
  terabyte,
  load,
  drivers,
  encryption,
  aging,
  fgdefrag,
  delta,
  forgetting,
  leakage,
  parity,
  images,
  'in-place': inPlace,
  deferred,
  hosts,
  copies,
  browsing,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : ['speed'];
if (names.some((name) => !Object.hasOwn(BENCHMARKS, name))) {
  console.error(`The benchmarks are: ${Object.keys(BENCHMARKS).join(', ')}`);
  process.exit(2);
}
console.log(`${availableParallelism()} cores, ${cpus()[0]?.model}, Node ${process.version}`);
for (const name of names) await BENCHMARKS[name]?.();
