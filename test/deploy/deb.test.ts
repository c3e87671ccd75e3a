// The Debian package, in a root that has no Node.
import { chmodSync, chownSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { recipe } from '../support/gateways.js';
import { request } from '../support/http.js';
import { launch, mustRun, ROOT, serving } from '../support/processes.js';
import { mockBasil, needsRoot, stopLater, tempDir } from '../support/setup.js';

const { version } = JSON.parse(readFileSync(`${ROOT}package.json`));
const debFor = (arch) => `${ROOT}dist/basil-jwks-bridge_${version}_${arch}.deb`;
const CONFIG = '/etc/basil-jwks-bridge/bridge.toml';
const UNIT = '/usr/lib/systemd/system/basil-jwks-bridge.service';

beforeAll(async () => {
  for (const step of ['bundle', 'deb']) {
    await mustRun(`${ROOT}node_modules/.bin/tsx`, [`src/build/${step}.ts`], {
      cwd: ROOT,
      timeout: 900_000,
    });
  }
}, 1_000_000);

async function debianRoot() {
  const root = tempDir();
  await mustRun('cp', ['-a', `${ROOT}.cache/debian-root/.`, root]);
  await mustRun('cp', [debFor('amd64'), `${root}/bridge.deb`]);
  // The mount is the command's own, and ends with it.
  const enter =
    'mount -t proc proc "$0/proc" && exec chroot "$0" env -i PATH=/usr/sbin:/usr/bin sh -ec "$1"';
  const inside = (line) => ['unshare', ['--mount', 'sh', '-c', enter, root, line]];
  return { root, inside, shell: (line) => mustRun(...inside(line)) };
}

test('install, serve as its user, upgrade, remove and purge', async (context) => {
  needsRoot(context);
  const { root, inside, shell } = await debianRoot();
  const has = (path) => existsSync(root + path);
  // A stand-in for systemd that writes down what the package asks of it.
  mkdirSync(`${root}/run/systemd/system`, { recursive: true });
  writeFileSync(`${root}/usr/bin/systemctl`, '#!/bin/sh\necho "$1" >> /asked', { mode: 0o755 });
  const asked = async () => (await shell('cat /asked; rm /asked')).trim().split('\n');

  await shell('! command -v node && ! getent group basil && dpkg --install /bridge.deb');
  expect(await asked()).toEqual(['daemon-reload', 'try-restart']);
  expect(readFileSync(root + UNIT, 'utf8')).toBe(recipe('basil-jwks-bridge.service', {}));
  expect(await shell('cat /usr/share/doc/basil-jwks-bridge/copyright')).toContain('==== Bun');
  const setting = (name) =>
    new RegExp(`^${name}=(.*)$`, 'm').exec(readFileSync(root + UNIT, 'utf8'))[1];
  const asUser = `exec setpriv --reuid ${setting('User')} --regid ${setting('User')} --init-groups --no-new-privs`;
  const service = `${asUser} ${setting('ExecStart')}`;
  expect(await shell(service)).toContain('the listener is off');

  mkdirSync(`${root}/run/basil`);
  const mock = await mockBasil({ socket: `${root}/run/basil/basil.sock` });
  chownSync(mock.socket, 0, Number((await shell('getent group basil')).split(':')[2]));
  chmodSync(mock.socket, 0o660);
  const edited = readFileSync(root + CONFIG, 'utf8')
    .replace('enable = false', 'enable = true')
    .replace('"127.0.0.1:8201"', '"127.0.0.1:0"');
  writeFileSync(root + CONFIG, edited);
  const start = () => serving(stopLater(launch(...inside(service))));
  const old = await start();
  expect((await request(old.jwks)).body).toEqual(mock.bundle());
  const token = (
    await shell(`${asUser} basil-jwks-bridge mint -c ${CONFIG} --audience api`)
  ).trim();
  for (const command of [
    `check -c ${CONFIG} --url ${old.url} --token ${token}`,
    `verify --url ${old.url} --audience api ${token}`,
    'demo --once',
  ]) {
    expect(await shell(`${asUser} basil-jwks-bridge ${command}`)).toContain(
      'spiffe://example.org/workload',
    );
  }

  await shell(`dpkg-deb --raw-extract /bridge.deb /next
    sed -i 's/^Version: .*/&+1/' /next/DEBIAN/control
    dpkg-deb -Znone --build /next /next.deb && dpkg --install /next.deb`);
  expect(await asked()).not.toContain('stop');
  expect(await shell('dpkg-query --show basil-jwks-bridge')).toContain(`${version}+1`);
  for (const { jwks } of [old, await start()])
    expect((await request(jwks)).body).toEqual(mock.bundle());

  await shell('dpkg --remove basil-jwks-bridge');
  expect(await asked()).toEqual(['stop', 'daemon-reload']);
  expect([
    has('/usr/bin/basil-jwks-bridge'),
    has(UNIT),
    readFileSync(root + CONFIG, 'utf8'),
  ]).toEqual([false, false, edited]);
  await shell('dpkg --purge basil-jwks-bridge && getent group basil');
  expect(has('/etc/basil-jwks-bridge')).toBe(false);
  // The user and the group exist already.
  expect(await shell('dpkg --install /bridge.deb && id -Gn basil-jwks-bridge')).toMatch(
    / basil\n$/,
  );
});

test('the arm64 package serves under qemu-user', async () => {
  const directory = tempDir();
  expect(await mustRun('dpkg-deb', ['--field', debFor('arm64'), 'Architecture'])).toBe('arm64\n');
  await mustRun('dpkg-deb', ['--extract', debFor('arm64'), directory]);
  const mock = await mockBasil();
  const serve = [
    'serve',
    '--socket',
    mock.socket,
    '--listen',
    '127.0.0.1:0',
    '--timeout-ms',
    '30000',
  ];
  const args = ['-L', '/usr/aarch64-linux-gnu', `${directory}/usr/bin/basil-jwks-bridge`, ...serve];
  const bridge = await serving(stopLater(launch('qemu-aarch64-static', args)));
  expect((await request(bridge.jwks)).body).toEqual(mock.bundle());
  expect((await bridge.stop()).code).toBe(0);
});
