import { existsSync } from 'node:fs';
import { mkdir, readdir, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { run, shell } from './commands.js';

const DATA = process.env.VARVE_DATA ?? join(homedir(), '.cache/varve-data');

async function once(name: string, fill: (folder: string) => Promise<void>): Promise<string> {
  const [folder, unfinished] = [join(DATA, name), join(DATA, `${name}.unfinished`)];
  if (existsSync(folder)) return folder;
  await rm(unfinished, { recursive: true, force: true });
  await mkdir(unfinished, { recursive: true });
  await fill(unfinished);
  await rename(unfinished, folder);
  return folder;
}

/** Unpacks a Debian package's /usr/src, and returns the one thing in it whose name starts with the package's. */
async function sourceOf(name: string, work: string): Promise<string> {
  await shell('mkdir -p "$2"; cd "$2"; apt-get download -qq "$1"; dpkg-deb --extract ./*.deb .', name, work);
  const found = (await readdir(join(work, 'usr/src'))).find((entry) => entry.startsWith(name));
  return join(work, 'usr/src', found ?? name);
}

/** The Linux 6.1 sources: a folder with the tree, and a folder with the same as one tar file. */
export async function linuxSources(): Promise<{ tree: string; file: string }> {
  const folder = await once('kernel', async (into) => {
    const archive = await sourceOf('linux-source-6.1', join(into, 'package'));
    const unpack = 'cd "$2"; mkdir file tree; xzcat "$1" | tee file/linux.tar | tar -xi -C tree --strip-components 1';
    await shell(unpack, archive, into);
    await rm(join(into, 'package'), { recursive: true });
  });
  return { tree: join(folder, 'tree'), file: join(folder, 'file') };
}

/** The tarballs of 100 releases of the AWS SDK for JavaScript, from 2.100.0 on. npm never changes or drops one. */
export async function sdkReleases(): Promise<string[]> {
  const versions = Array.from({ length: 100 }, (_, number) => `2.${100 + number}.0`);
  const folder = await once('sdk', async (cwd) => {
    await run('npm', ['pack', '--silent', '--ignore-scripts', ...versions.map((version) => `aws-sdk@${version}`)], {
      cwd,
    });
  });
  return versions.map((version) => join(folder, `aws-sdk-${version}.tgz`));
}

/** A tar of a minimal Debian, and for each of some packages a tar of what `apt install` would unpack on top. */
export async function debianSystems(packages: readonly string[]): Promise<{ base: string; additions: string[] }> {
  const folder = await once('systems', async (into) => {
    const script = `cd "$1"; shift
      mmdebstrap --quiet --variant=important bookworm base.tar
      tar xOf base.tar ./var/lib/dpkg/status >status
      for package; do
        mkdir -p debs/partial root
        apt-get install -qq --download-only --no-install-recommends \\
          -o Dir::State::status="$PWD/status" -o Dir::Cache::archives="$PWD/debs" -o Dir::Cache::pkgcache= "$package"
        for deb in debs/*.deb; do dpkg-deb --extract "$deb" root; done
        tar cf "$package.tar" -C root .; rm -r debs root
      done`;
    await shell(script, into, ...packages);
  });
  return { base: join(folder, 'base.tar'), additions: packages.map((name) => join(folder, `${name}.tar`)) };
}
