// Builds and runs the Dockerfile with buildah, which needs no engine. No registry is assumed
// either, so the base image is a stand-in that holds this machine's Node.
import { cpSync, mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { mustRun, ROOT } from '../../support/processes.js';
import { tempDir } from '../../support/setup.js';

const TOOLS = ['/bin/sh', '/usr/bin/env', '/usr/bin/install'];
const ISOLATION = ['--isolation', 'chroot'];
const shell = async (line) => (await mustRun('sh', ['-ec', line])).trim();

async function baseFiles() {
  const root = tempDir();
  const copy = (from, to = from) => cpSync(realpathSync(from), root + to, { recursive: true });
  const libraries = (await mustRun('ldd', [process.execPath, ...TOOLS])).match(/\/\S+(?= \()/g);
  for (const path of new Set([...TOOLS, ...libraries])) copy(path);
  copy(process.execPath, '/usr/local/bin/node');
  copy(dirname(dirname(realpathSync(await shell('command -v npm')))), '/usr/local/npm');

  for (const name of ['etc', 'tmp']) mkdirSync(join(root, name));
  writeFileSync(`${root}/etc/passwd`, 'root:x:0:0::/root:\nnode:x:1000:1000::/home/node:\n');
  writeFileSync(`${root}/etc/group`, 'root:x:0:\nnode:x:1000:\n');
  const npm = '#!/bin/sh\nexec node /usr/local/npm/bin/npm-cli.js "$@"\n';
  writeFileSync(`${root}/usr/local/bin/npm`, npm, { mode: 0o755 });
  return root;
}

/** Gives the image's config, and a function that turns a command into one that runs in it. */
export async function buildImage() {
  const store = tempDir();
  const flags = ['--storage-driver', 'vfs', '--root', `${store}/root`, '--runroot', `${store}/run`];
  const buildah = async (...args) => (await mustRun('buildah', [...flags, ...args])).trim();

  const base = await buildah('from', 'scratch');
  await buildah('copy', base, await baseFiles(), '/');
  // npm installs from this machine's cache, which `npm ci` has filled.
  const registry = `npm_config_registry=${await shell('npm config get registry')}`;
  const variables = ['PATH=/usr/local/bin:/usr/bin:/bin', 'npm_config_offline=true', registry];
  await buildah('config', ...variables.flatMap((variable) => ['--env', variable]), base);
  await buildah('commit', base, /^FROM (\S+)/.exec(readFileSync(`${ROOT}Dockerfile`, 'utf8'))[1]);

  const cache = ['--volume', `${await shell('npm config get cache')}:/root/.npm`];
  await buildah('build', ...ISOLATION, '--pull-never', ...cache, '--tag', 'bridge', ROOT);
  const container = await buildah('from', '--pull-never', 'bridge');
  const { config } = JSON.parse(await buildah('inspect', '--type', 'image', 'bridge')).OCIv1;
  const inImage = (options, command) => [
    'buildah',
    [...flags, 'run', ...ISOLATION, ...options, container, '--', ...command],
  ];
  return { config, inImage, buildah };
}
