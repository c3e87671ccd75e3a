// Fetches Bun from npm. It is no dev dependency, so that `npm ci` stays light.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync } from 'node:fs';

const VERSION = '1.5.0';
// No package of that version has Bun's licence page, so it comes from the nearest that does.
const LICENSE_PACKAGE = ['bun-types', '1.4.5'] as const;

const RUNTIMES = {
  x64: ['@oven/bun-linux-x64', '323303f7f3d43ff465f76d452a6a3a4a95c1493f76a4441b3f819f9a4e197f63'],
  arm64: [
    '@oven/bun-linux-aarch64',
    '7f88e16aa5cf5a683d25b6896d10f1c9bd3d3c060055f668c309904da4d04a29',
  ],
} as const;

export type Cpu = keyof typeof RUNTIMES;

export function hostCpu(): Cpu {
  if (process.platform === 'linux' && process.arch in RUNTIMES) return process.arch as Cpu;
  throw new Error(
    'the executable is built on Linux, on x64 or arm64; elsewhere, use npm run bundle',
  );
}

function fetchPackage(name: string, version: string): string {
  const prefix = `.cache/${name.replace('@oven/', '')}-${version}`;
  const folder = `${prefix}/node_modules/${name}`;
  // --force, because the package may be for another CPU.
  const flags = [
    '--prefix',
    prefix,
    '--force',
    '--ignore-scripts',
    '--omit=optional',
    '--loglevel=error',
  ];
  if (!existsSync(folder))
    execFileSync('npm', ['install', ...flags, `${name}@${version}`], { stdio: 'inherit' });
  return folder;
}

/** The path of Bun for `cpu`. It ends up in what we ship, so its hash is pinned too. */
export function fetchBun(cpu: Cpu): string {
  const [name, sha256] = RUNTIMES[cpu];
  const folder = fetchPackage(name, VERSION);
  const path = `${folder}/bin/bun`;
  if (createHash('sha256').update(readFileSync(path)).digest('hex') === sha256) return path;
  rmSync(folder, { recursive: true });
  throw new Error(
    `${name}@${VERSION} is not the file that was pinned; check npm's registry, and try again`,
  );
}

export function bunNotice(): string {
  const page = readFileSync(`${fetchPackage(...LICENSE_PACKAGE)}/docs/project/license.mdx`, 'utf8');
  return `==== Bun ${VERSION} (MIT, with libraries under the LGPL and other licences) ====

Its source and licence are at https://github.com/oven-sh/bun, under the tag bun-v${VERSION}.
To use a changed copy of its LGPL libraries, build Bun with it, and have that Bun run the bridge's
single file, which "npm run bundle" makes. Bun's licence page follows, from ${LICENSE_PACKAGE.join(' ')}.

${page}`;
}
