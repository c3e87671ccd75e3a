import { chmodSync, chownSync, cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { recipe } from '../../support/gateways.js';
import { request, statusOf } from '../../support/http.js';
import { cli, launch, launchCli, ROOT, run, serving } from '../../support/processes.js';
import {
  configFile,
  mockBasil,
  NOBODY,
  needsRoot,
  stopLater,
  tempDir,
  tempFile,
  tempSocket,
} from '../../support/setup.js';

const BASIL_ID = 64_999;

const setting = (name) =>
  new RegExp(`^${name}=(.*)$`, 'm').exec(recipe('deploy/basil-jwks-bridge.service', {}))?.[1];

const FORWARD_AUTH = 'basil-jwks-bridge-forward-auth.service';

test.each([
  ['basil-jwks-bridge.service'],
  [FORWARD_AUTH],
  [FORWARD_AUTH, 'forward-auth-backup.conf'],
])('%s verifies, and its exposure is 2.0 at most (case %#)', async (...files) => {
  const unit = tempFile(files.map((file) => recipe(`deploy/${file}`, {})).join(''), files[0]);
  expect(await run('systemd-analyze', ['verify', unit])).toEqual({
    code: 0,
    stdout: '',
    stderr: '',
  });
  const security = await run('systemd-analyze', [
    'security',
    '--offline=true',
    '--threshold=20',
    unit,
  ]);
  expect(security.code, security.stdout).toBe(0);
});

test.each(['', '-forward-auth', '-forward-auth-backup'])(
  'basil-jwks-bridge%s.socket verifies',
  async (suffix) => {
    const name = `basil-jwks-bridge${suffix}`;
    const unit = tempFile(recipe(`deploy/${name}.socket`, {}), `${name}.socket`);
    writeFileSync(join(dirname(unit), `${name}.service`), '[Service]\nExecStart=true');
    expect(await run('systemd-analyze', ['verify', unit])).toEqual({
      code: 0,
      stdout: '',
      stderr: '',
    });
  },
);

test('the unit starts after Basil and the network, and retries a failure for ever', () => {
  expect(setting('After').split(' ').sort()).toEqual([
    'basil-agent.service',
    'basil.service',
    'network-online.target',
  ]);
  expect(setting('Wants')).toBe('network-online.target');
  expect([setting('Restart'), setting('StartLimitIntervalSec')]).toEqual(['on-failure', '0']);
});

// Plays systemd's end of the socket, which Node cannot open, and prints what arrives.
const PRINT_DATAGRAMS = `
import socket, sys
server = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
server.bind(sys.argv[1])
print('bound', flush=True)
while True: print(server.recv(4096).decode(), flush=True)`;

test('the bridge is ready once it listens, even with Basil down, and never otherwise', async () => {
  expect([setting('Type'), setting('NotifyAccess')]).toEqual(['notify', 'all']);
  const env = { NOTIFY_SOCKET: tempSocket() };
  const manager = stopLater(launch('python3', ['-c', PRINT_DATAGRAMS, env.NOTIFY_SOCKET]));
  await manager.printed(/bound/);

  const codes = [];
  for (const toml of ['[jwks]\nenable = false', '[tls]']) {
    codes.push((await cli(['serve', '--config', tempFile(toml)], { env })).code);
  }
  expect(setting('RestartPreventExitStatus')).toBe(codes.join(' '));
  expect(manager.stdout).not.toContain('READY');

  const bridge = stopLater(launchCli(['serve', '--config', configFile(tempSocket())], { env }));
  await manager.printed(/^READY=1$/m);
  expect(await statusOf((await serving(bridge)).jwks)).toBe(503);
});

test("an unprivileged bridge needs Basil's group, and outlives its runtime directory", async (context) => {
  needsRoot(context);
  // The checkout and this Node may be somewhere that only root can read.
  const home = tempDir();
  chmodSync(home, 0o755);
  // Another test file may be building the packages there.
  const filter = (path) => !/^dist\/(build|basil-jwks-bridge)/.test(path.slice(ROOT.length));
  for (const name of ['dist', 'package.json', 'node_modules']) {
    cpSync(ROOT + name, join(home, name), { recursive: true, filter });
  }
  cpSync(process.execPath, join(home, 'node'));

  const socket = join(home, 'run', 'basil.sock');
  async function startBasil() {
    mkdirSync(dirname(socket));
    const mock = await mockBasil({ socket });
    chownSync(socket, BASIL_ID, BASIL_ID);
    chmodSync(socket, 0o660);
    return mock;
  }
  function serveAsNobody(groups) {
    const user = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, groups, '--no-new-privs'];
    const serve = [
      './node',
      'dist/cli/main.js',
      'serve',
      '--socket',
      socket,
      '--listen',
      '127.0.0.1:0',
    ];
    return serving(stopLater(launch('setpriv', [...user, ...serve], { cwd: home })));
  }

  const first = await startBasil();
  const outsider = await serveAsNobody('--clear-groups');
  expect(await statusOf(outsider.jwks)).toBe(503);
  await outsider.printed(/permission denied.*socket-mode.*socket-group/);

  const member = await serveAsNobody(`--groups=${BASIL_ID}`);
  expect((await request(member.jwks)).body).toEqual(first.bundle());
  await first.close();
  rmSync(dirname(socket), { recursive: true });
  expect(await statusOf(member.jwks)).toBe(503);
  const second = await startBasil();
  expect((await request(member.jwks)).body).toEqual(second.bundle());
});
