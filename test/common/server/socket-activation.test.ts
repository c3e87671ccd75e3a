// A shell plays systemd. test/suites/host/ has the real one.
import { once } from 'node:events';
import { linkSync, renameSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { beforeEach, describe, expect, test } from 'vitest';
import { argumentsOf, FORWARD_AUTH_FLAGS } from '../../support/forward-auth.js';
import { statusOf } from '../../support/http.js';
import { COMMAND, launch } from '../../support/processes.js';
import { mockBasil, skipAloud, stopLater, tempSocket } from '../../support/setup.js';

beforeEach((context) => {
  if (process.platform !== 'linux') skipAloud(context, 'socket activation, which needs Linux');
});

const ACTIVATE = `sh -c 'LISTEN_PID=$$ exec "$@"' sh "$@"`;

async function listening(address, context) {
  const server = createServer().listen(address);
  await once(server, 'listening').catch((error) => {
    if (!address.host?.includes(':')) throw error;
    skipAloud(context, 'a test that needs IPv6');
  });
  return server;
}

/** Runs `script` with the servers' sockets, of which it then has the only copies. */
function passing(servers, args, script = `exec ${ACTIVATE}`) {
  const program = launch('sh', ['-c', script, 'sh', ...COMMAND, ...args], {
    env: { LISTEN_FDS: String(servers.length) },
    stdio: ['pipe', 'pipe', 'pipe', ...servers.map((server) => server._handle.fd)],
  });
  for (const server of servers) server.close();
  return stopLater(program);
}

const DAEMONS = {
  serve: async (flags) => argumentsOf({ socket: (await mockBasil()).socket, ...flags }),
  'forward-auth': (flags) =>
    argumentsOf({ url: 'http://127.0.0.1:1', ...FORWARD_AUTH_FLAGS, ...flags }),
};

describe.each([
  ['serve', 200],
  ['forward-auth', 401],
])('%s', (command, status) => {
  const argsWith = async (flags) => [command, ...(await DAEMONS[command](flags))];

  test.for([
    ['127.0.0.1', '127.0.0.1'],
    ['::1', '[0:0::1]'],
  ])('takes the sockets for both its addresses on %s', async ([host, written], context) => {
    const servers = [
      await listening({ host, port: 0 }, context),
      await listening({ host, port: 0 }),
    ];
    const [admin, listen] = servers.map((server) => `${written}:${server.address().port}`);
    await passing(servers, await argsWith({ listen, 'admin-listen': admin })).printed(/listening/);
    expect(await statusOf(`http://${listen}/jwks.json`)).toBe(status);
    expect(await statusOf(`http://${admin}/healthz`)).toBe(200);
  });

  test('leaves the socket whole when it stops, and its successor answers those who waited', async () => {
    const server = await listening({ host: '127.0.0.1', port: 0 });
    const listen = `127.0.0.1:${server.address().port}`;
    const script = `${ACTIVATE} & read line; kill $!; wait; echo down; read line; exec ${ACTIVATE}`;
    const shell = passing([server], await argsWith({ listen }), script);
    await shell.printed(/listening/);
    shell.child.stdin.write('\n');
    await shell.printed(/^down$/m);
    const waiting = statusOf(`http://${listen}/jwks.json`);
    shell.child.stdin.write('\n');
    expect(await waiting).toBe(status);
  });

  test('binds another address by itself, and lets nobody wait at the passed one', async () => {
    const server = await listening({ host: '127.0.0.1', port: 0 });
    const { port } = server.address();
    const daemon = passing([server], await argsWith({ listen: '127.0.0.1:0' }));
    const [url] = await daemon.printed(/(?<="(?:jwks|url)":")http:[^"]+/);
    expect(await statusOf(url)).toBe(status);
    await once(connect(port, '127.0.0.1').resume(), 'close');
    await daemon.printed(new RegExp(`systemd passed 127.0.0.1:${port}, which no setting names`));
    expect((await daemon.stop()).code).toBe(0);
  });

  test('names the socket unit if that has its port on another address', async () => {
    const server = await listening({ host: '127.0.0.1', port: 0 });
    const { port } = server.address();
    expect(
      await passing([server], await argsWith({ listen: `0.0.0.0:${port}` })).exited,
    ).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(`systemd holds 127.0.0.1:${port}.*ListenStream`),
    });
  });
});

test('a Unix socket is taken too, but none that is meant for another process', async () => {
  const [path, { socket }] = [tempSocket(), await mockBasil()];
  const args = ['serve', '--socket', socket, '--listen', `unix://${path}`];
  async function start(script) {
    const server = await listening({ path });
    // Closing our copy removes the file.
    linkSync(path, `${path}.kept`);
    const bridge = passing([server], args, script);
    renameSync(`${path}.kept`, path);
    return bridge;
  }
  const other = await (await start('LISTEN_PID=1 exec "$@"')).exited;
  expect(other).toMatchObject({ code: 1, stderr: expect.stringContaining('is in use') });
  renameSync(path, `${path}.old`);
  await (await start()).printed(/listening/);
  expect(await statusOf('http://bridge/jwks.json', { socketPath: path })).toBe(200);
});
