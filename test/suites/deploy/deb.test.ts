// The Debian package, in a root that has no Node. What needs a running systemd is in test/suites/host/.
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { recipe } from '../../support/gateways.js';
import { request } from '../../support/http.js';
import { followLinks } from '../../support/links.js';
import { cli, launch, mustRun, ROOT, run, serving } from '../../support/processes.js';
import { mockBasil, needsRoot, stopLater, tempDir } from '../../support/setup.js';
import { env, freshClone } from './clone.js';

const { version } = JSON.parse(readFileSync(`${ROOT}package.json`));
const debFor = (arch) => `${ROOT}dist/basil-jwks-bridge_${version}_${arch}.deb`;
const CONFIG = '/etc/basil-jwks-bridge/bridge.toml';
const UNIT = '/usr/lib/systemd/system/basil-jwks-bridge.service';

const DOCS = '/usr/share/doc/basil-jwks-bridge';
const WANTED = '/etc/systemd/system/multi-user.target.wants';
const settingOf = (unit, name) => new RegExp(`^${name}=(.*)$`, 'm').exec(unit)[1];

// Not `npm run deb`, which would compile anew the files that other tests are running.
const OLDER = `${ROOT}dist/basil-jwks-bridge_0.0.1_amd64.deb`;
beforeAll(async () => {
  writeFileSync(OLDER, '');
  await mustRun('bash', ['src/build/deb.sh'], { cwd: ROOT, timeout: 900_000 });
}, 1_000_000);

test('the build leaves no older package', () => expect(existsSync(OLDER)).toBe(false));

async function extract(arch) {
  const directory = tempDir();
  await mustRun('dpkg-deb', ['--extract', debFor(arch), directory]);
  return { directory, executable: `${directory}/usr/bin/basil-jwks-bridge` };
}

async function debianRoot() {
  const root = tempDir();
  await mustRun('cp', ['-a', `${ROOT}.cache/debian-root/.`, root]);
  await mustRun('cp', [debFor('amd64'), `${root}/bridge.deb`]);
  // The mount is the command's own, and ends with it.
  const enter =
    'mount -t proc proc "$0/proc" && exec chroot "$0" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin sh -ec "$1"';
  const inside = (line) => ['unshare', ['--mount', 'sh', '-c', enter, root, line]];
  return { root, inside, shell: (line) => mustRun(...inside(line)) };
}

test('install, serve as its user, upgrade, remove, install again and purge', async (context) => {
  needsRoot(context);
  const { root, inside, shell } = await debianRoot();
  const has = (path) => existsSync(root + path);
  // Debian's helper asks policy-rc.d before it acts. This one writes the question down and says no.
  mkdirSync(`${root}/run/systemd/system`, { recursive: true });
  const policy = '#!/bin/sh\necho "$1 $2" >> /asked; exit 101';
  writeFileSync(`${root}/usr/sbin/policy-rc.d`, policy, { mode: 0o755 });
  /** What was asked for the bridge's unit, and so for those of forward-auth too. */
  async function asked() {
    const lines = (await shell('cat /asked; rm /asked')).trim().split('\n');
    const [bridge, ...others] = ['', '-forward-auth', '-forward-auth-backup'].map((suffix) =>
      lines
        .filter((line) => line.startsWith(`basil-jwks-bridge${suffix}.service `))
        .map((line) => line.split(' ')[1]),
    );
    expect(others).toEqual([bridge, bridge]);
    return bridge;
  }
  const enabled = () => (has(WANTED) ? readdirSync(root + WANTED) : []);

  await shell('! command -v node && ! getent group basil && dpkg --install /bridge.deb');
  expect(await shell('dpkg --verify basil-jwks-bridge')).toBe('');
  expect(await asked()).toEqual(['try-restart']);
  expect(enabled().join()).not.toContain('basil');
  for (const suffix of ['-forward-auth', '-forward-auth-backup'])
    expect(has(UNIT.replace('.service', `${suffix}.service`))).toBe(true);
  expect(readdirSync(`${root}/usr/share/basil-jwks-bridge/guards`)).toEqual(
    readdirSync(`${ROOT}config/guards`),
  );
  const unit = readFileSync(root + UNIT, 'utf8');
  const plainUnit = recipe('deploy/basil-jwks-bridge.service', {});
  const setting = (name) => settingOf(unit, name);
  expect(unit.replace(/^ExecStart=.*/m, '')).toBe(plainUnit.replace(/^ExecStart=.*/m, ''));
  // The root has only what every Debian has, so a program that is missing needs a dependency.
  const commands = await shell('cat /usr/lib/systemd/system/basil-jwks-bridge*.service');
  const programs = commands.match(/(?<=^Exec\w+=[-+]*)\/\S+/gm);
  // Whatever runs the units has systemctl.
  expect(programs.filter((path) => !has(path) && path !== '/bin/systemctl')).toEqual([]);
  const documents = commands.match(/(?<=^Documentation=file:).*/gm);
  const samples = ['bridge.toml', 'deploy/alerts.yaml'].map((file) => `${DOCS}/config/${file}`);
  expect([...documents, ...samples].map(has)).toEqual(Array(5).fill(true));
  expect(followLinks(root + DOCS).dead).toEqual([]);
  expect(setting('SyslogIdentifier')).toBe('basil-jwks-bridge');
  expect(readFileSync(root + CONFIG, 'utf8')).toMatch(/^# The default port is 8201.*\nlisten/m);
  const asUser = `exec setpriv --reuid ${setting('User')} --regid ${setting('User')} --init-groups --no-new-privs`;
  const service = `${asUser} ${setting('ExecStart')}`;
  // A copy in /usr/local/bin is for the unit that is installed by hand, and not for the package's.
  const local = '/usr/local/bin/basil-jwks-bridge';
  writeFileSync(root + local, '#!/bin/sh\necho local copy', { mode: 0o755 });
  expect(await shell(service)).toContain('the listener is off');
  expect(await shell(`${settingOf(plainUnit, 'ExecStart')}; rm ${local}`)).toBe('local copy\n');

  mkdirSync(`${root}/run/basil`);
  const mock = await mockBasil({ socket: `${root}/run/basil/basil.sock` });
  chownSync(mock.socket, 0, Number((await shell('getent group basil')).split(':')[2]));
  chmodSync(mock.socket, 0o660);
  const edited = readFileSync(root + CONFIG, 'utf8')
    .replace('enable = false', 'enable = true')
    .replace('"127.0.0.1:8210"', '"127.0.0.1:0"');
  writeFileSync(root + CONFIG, edited);
  const start = () => serving(stopLater(launch(...inside(service))));
  const old = await start();
  expect((await request(old.jwks)).body).toEqual(mock.bundle());
  const token = (
    await shell(`${asUser} basil-jwks-bridge mint -c ${CONFIG} --audience api`)
  ).trim();
  for (const command of [
    `check -c ${CONFIG} --url ${old.url} --token ${token}`,
    `verify --url ${old.url} --audience api <<END\n${token}\nEND`,
    'demo --once',
  ]) {
    expect(await shell(`${asUser} basil-jwks-bridge ${command}`)).toContain(
      'spiffe://example.org/workload',
    );
  }

  await mustRun('systemctl', ['--root', root, 'enable', 'basil-jwks-bridge']);
  await shell(`dpkg-deb --raw-extract /bridge.deb /next
    sed -i 's/^Version: .*/&+1/' /next/DEBIAN/control
    echo '# A new default must not halt the upgrade.' >> /next/usr/share/basil-jwks-bridge/bridge.toml
    dpkg-deb -Znone --build /next /next.deb && dpkg --install /next.deb`);
  expect(await asked()).toEqual(['try-restart']);
  expect(await shell('dpkg-query --show basil-jwks-bridge')).toContain(`${version}+1`);
  for (const { jwks } of [old, await start()])
    expect((await request(jwks)).body).toEqual(mock.bundle());

  await shell('dpkg --remove basil-jwks-bridge');
  expect(await asked()).toEqual(['stop']);
  expect([
    has('/usr/bin/basil-jwks-bridge'),
    has(UNIT),
    readFileSync(root + CONFIG, 'utf8'),
  ]).toEqual([false, false, edited]);

  await shell('dpkg --install /next.deb');
  expect(await asked()).toEqual(['try-restart', 'start']);
  expect(enabled()).toContain('basil-jwks-bridge.service');
  // The next upgrade must not take itself for another such install.
  await shell('dpkg --install /next.deb');
  expect(await asked()).toEqual(['try-restart']);

  await shell('dpkg --purge basil-jwks-bridge && getent group basil');
  expect(has('/etc/basil-jwks-bridge')).toBe(false);
  expect(enabled()).not.toContain('basil-jwks-bridge.service');
  // The user and the group exist already.
  expect(await shell('dpkg --install /next.deb && id -Gn basil-jwks-bridge')).toMatch(/ basil\n$/);
  expect(await asked()).toEqual(['stop', 'try-restart']);
});

test('the package refuses just those CPUs on which the executable dies', async (context) => {
  needsRoot(context);
  const { root, inside } = await debianRoot();
  const { executable } = await extract('amd64');
  await mustRun('cp', [debFor('arm64'), `${root}/arm64.deb`]);
  const needed = ['pni', 'ssse3', 'sse4_1', 'sse4_2', 'popcnt'];
  function unpackWith(cpuinfo, args = '/bridge.deb') {
    writeFileSync(`${root}/cpuinfo`, `processor\t: 0\n${cpuinfo}\n`);
    return run(...inside(`mount --bind /cpuinfo /proc/cpuinfo; dpkg --unpack ${args}`));
  }
  const unpackOn = (flags, args) => unpackWith(`flags\t\t: fpu sse sse2 ${flags.join(' ')}`, args);
  function demoOn(flags) {
    const switches = needed.map((flag) => (flags.includes(flag) ? `+${flag}` : `-${flag}`));
    const cpu = ['qemu64', ...switches].join();
    const line = `ulimit -c 0; exec qemu-x86_64-static -cpu ${cpu} ${executable} demo --once`;
    return run('sh', ['-c', line]);
  }

  for (const flag of needed) {
    const others = needed.filter((each) => each !== flag);
    expect((await demoOn(others)).code, flag).not.toBe(0);
    expect(await unpackOn(others)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(`SSE4.2.*lacks: ${flag}\n.*another CPU model[^]*on Node`),
    });
  }
  expect(existsSync(`${root}/usr/bin/basil-jwks-bridge`)).toBe(false);
  expect(await demoOn(needed)).toMatchObject({ code: 0 });
  expect(await unpackOn(needed)).toMatchObject({ code: 0 });
  // Neither a CPU that is not known nor the arm64 package is judged by these flags.
  expect(await unpackWith('Features\t: fp asimd')).toMatchObject({ code: 0 });
  expect(await unpackOn([], '--force-architecture /arm64.deb')).toMatchObject({ code: 0 });
});

test('lintian finds no error, no call of systemctl and no fault in the man page', async () => {
  const { code, stdout } = await run('lintian', ['--fail-on', 'error', debFor('amd64')]);
  // These are about how Bun's runtime was linked.
  expect(stdout.replace(/^W: .* hardening-no-(pie|relro) .*\n/gm, '')).toBe('');
  expect(code).toBe(0);
});

test('the man page has all of the help, and the copyright file every notice', async () => {
  const { directory, executable } = await extract('amd64');
  const wordsOf = (text) => text.replace('Usage: ', '').trim().split(/\s+/).join(' ');
  const page = await mustRun('man', ['-M', `${directory}/usr/share/man`, 'basil-jwks-bridge'], {
    env: { MANWIDTH: '1000', LC_ALL: 'C' },
  });
  for (const command of [[], ['serve'], ['verify'], ['mock'], ['mock', 'serve']]) {
    expect(wordsOf(page)).toContain(wordsOf((await cli([...command, '--help'])).stdout));
  }

  const copyright = readFileSync(`${directory}/usr/share/doc/basil-jwks-bridge/copyright`, 'utf8');
  const headingsOf = (text) => text.match(/^==== .* ====$/gm);
  expect(headingsOf(copyright)).toEqual(headingsOf(await mustRun(executable, ['--licenses'])));
  const texts = copyright.match(/\/usr\/share\/common-licenses\/\S*\w/g);
  for (const name of ['Apache-2.0', 'LGPL-2', 'LGPL-2.1']) {
    expect(texts).toContain(`/usr/share/common-licenses/${name}`);
  }
  expect(texts.filter((path) => !existsSync(path))).toEqual([]);
});

test("strip breaks the executable, as lintian's override and the manual say", async () => {
  const { executable } = await extract('amd64');
  expect(await mustRun(executable, ['--version'])).toBe(`${version}\n`);
  await mustRun('strip', [executable]);
  expect((await run(executable, ['--version'])).stdout).not.toBe(`${version}\n`);
});

test("a build keeps the others' output, and no compiled file whose source is gone", async () => {
  const cwd = await freshClone();
  for (const name of ['node_modules', '.cache']) symlinkSync(ROOT + name, `${cwd}/${name}`);
  const shell = (line) => mustRun('sh', ['-ec', line], { cwd, env });
  const deb = `dist/basil-jwks-bridge_${version}_amd64.deb`;
  await shell(`mkdir -p dist/cli; touch dist/stale.js dist/cli/stale.js ${deb}`);

  await shell('npm run executable');
  // This runs `npm run build`, as `npm test` and `npm run deb` do.
  const packed = await shell('npm pack --dry-run 2>&1');
  expect(packed).toContain('dist/cli/main.js');
  expect(packed).not.toMatch(/stale\.js|dist\/basil-jwks-bridge/);
  expect(await shell('find dist -name stale.js -o -name "*.deb"')).toBe(`${deb}\n`);
  for (const file of ['basil-jwks-bridge', 'basil-jwks-bridge.mjs']) {
    expect(await shell(`dist/${file} --version`)).toBe(`${version}\n`);
  }
});

test('a release has every form, their checksums and a list of all that is inside', async () => {
  const cwd = await freshClone();
  const shell = (line) => mustRun('bash', ['-ec', line], { cwd, env });
  // The packages are built already, so this is `npm run release` without its first step.
  await shell(`npm ci; cp ${ROOT}dist/*.{deb,mjs} dist
    cp ${ROOT}dist/build/executable-notices.txt dist/build; bash src/build/release.sh`);
  const name = `basil-jwks-bridge-${version}`;
  const files = [
    ...['-licenses.txt', '-linux-amd64', '-linux-arm64', '.cdx.json', '.mjs', '.tgz'].map(
      (end) => name + end,
    ),
    ...['amd64', 'arm64'].map((arch) => `basil-jwks-bridge_${version}_${arch}.deb`),
  ];
  expect(readdirSync(`${cwd}/release`).sort()).toEqual(['SHA256SUMS', ...files]);
  const checked = await shell('cd release && sha256sum --check SHA256SUMS');
  expect(checked.trim().split('\n').sort()).toEqual(files.map((file) => `${file}: OK`));
  expect(await shell(`release/${name}.mjs --version`)).toBe(`${version}\n`);

  const { components } = JSON.parse(readFileSync(`${cwd}/release/${name}.cdx.json`));
  const listed = components.map((each) => `${each.name} ${each.version}`);
  const notices = await shell(`release/${name}-linux-amd64 --licenses`);
  const licenses = readFileSync(`${cwd}/release/${name}-licenses.txt`, 'utf8');
  const texts = ['LGPL-2', 'LGPL-2.1'].map((text) =>
    readFileSync(`/usr/share/common-licenses/${text}`, 'utf8'),
  );
  expect(
    [notices, ...texts, 'github.com/oven-sh/bun'].map((text) => licenses.includes(text)),
  ).not.toContain(false);
  expect(await shell(`release/${name}-linux-amd64 --help`)).toContain('--licenses');
  const inside = notices.toLowerCase().match(/(?<=^==== )\S+ \S+/gm);
  expect(inside.filter((each) => !listed.includes(each))).toEqual([`basil-jwks-bridge ${version}`]);
  expect(listed.join()).not.toContain('vitest');
});

test('actionlint finds nothing in the workflow', async () => {
  const [actionlint, workflow] = ['.cache/actionlint/bin/actionlint', '.github/workflows/ci.yml'];
  expect(await run(ROOT + actionlint, [ROOT + workflow])).toMatchObject({ code: 0, stdout: '' });
});

test('the arm64 package serves under qemu-user', async () => {
  const { executable } = await extract('arm64');
  expect(await mustRun('dpkg-deb', ['--field', debFor('arm64'), 'Architecture'])).toBe('arm64\n');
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
  const args = ['-L', '/usr/aarch64-linux-gnu', executable, ...serve];
  const bridge = await serving(stopLater(launch('qemu-aarch64-static', args)));
  expect((await request(bridge.jwks)).body).toEqual(mock.bundle());
  expect((await bridge.stop()).code).toBe(0);
});
