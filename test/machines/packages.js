import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROJECT } from '../support/run.js';

const { version } = JSON.parse(readFileSync(join(PROJECT, 'package.json'), 'utf8'));
const FOLDER = join(PROJECT, 'build/packages');

export const TARBALL = join(FOLDER, `varvefs-${version}.tgz`);
export const debFor = (arch) => join(FOLDER, `varve_${version}_${arch}.deb`);
export const archiveFor = (arch) => join(FOLDER, `varve-${version}-linux-${arch}.tar.gz`);
