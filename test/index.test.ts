import { expect, test } from 'vitest';
import { requestsInARow } from './support/http.js';
import { ROOT, run } from './support/processes.js';
import { httpServer, mockBasil, tempSocket } from './support/setup.js';

const evaluate = (code) =>
  run(process.execPath, ['--input-type=module', '-e', code], {
    cwd: ROOT,
    env: { FORCE_COLOR: undefined },
  });

test('the public names', async () => {
  expect(Object.keys(await import('../src/index.js')).sort()).toEqual([
    'ConfigError',
    'VerifyError',
    'createHandler',
    'createVerifier',
    'startBridge',
    'verifyJwtSvid',
  ]);
  expect(Object.keys(await import('../src/verify/index.js')).sort()).toEqual([
    'ConfigError',
    'VerifyError',
    'createVerifier',
    'verifyJwtSvid',
  ]);
  expect(Object.keys(await import('../src/mock/index.js'))).toEqual(['startMockBasil']);
});

test('enable = false binds nothing in-process either', async () => {
  const { startBridge, ConfigError } = await import('../src/index.js');
  await expect(startBridge({ jwks: { enable: false } })).rejects.toThrow(ConfigError);
});

test('a log function that throws does not stop the keys', async () => {
  const { startBridge } = await import('../src/index.js');
  const settings = { socket: (await mockBasil()).socket, jwks: { listen: '127.0.0.1:0' } };
  const bridge = await startBridge(settings, { log: () => JSON.parse('') });
  expect(await requestsInARow(`${bridge.url}/jwks.json`, 2)).toEqual({ 200: 2 });
  await bridge.close();
});

test("a log function that rejects does not end the host's process", async () => {
  const result = await evaluate(`
    const { startBridge } = await import('basil-jwks-bridge');
    const settings = { socket: ${JSON.stringify(tempSocket())}, jwks: { listen: '127.0.0.1:0' } };
    const bridge = await startBridge(settings, { log: async () => JSON.parse('') });
    console.log((await fetch(bridge.url + '/jwks.json')).status);
    await bridge.close();`);
  expect(result).toEqual({ code: 0, stdout: '503\n', stderr: '' });
});

test('an embedded bridge leaves the globals alone, prints nothing and lets the program end', async () => {
  const result = await evaluate(`
    const before = [Request, Response];
    const { startBridge } = await import('basil-jwks-bridge');
    const { startMockBasil } = await import('basil-jwks-bridge/mock');
    const mock = await startMockBasil();
    const bridge = await startBridge({
      socket: mock.socket,
      jwks: { listen: '127.0.0.1:0' },
      bridge: { refresh: 'watch' },
    });
    const { status } = await fetch(bridge.url + '/jwks.json');
    await bridge.close();
    await mock.close();
    console.log(status, before[0] === Request, before[1] === Response);`);
  expect(result).toEqual({ code: 0, stdout: '200 true true\n', stderr: '' });
});

test("an embedded bridge works in a program whose globals Hono's server has replaced", async () => {
  const result = await evaluate(`
    (await import('@hono/node-server')).getRequestListener(() => new Response());
    const { startBridge } = await import('basil-jwks-bridge');
    const bridge = await startBridge({ socket: '/no/such.sock', jwks: { listen: '127.0.0.1:0' } });
    for (const method of ['GET', 'HEAD', 'POST']) {
      console.log((await fetch(bridge.url + '/jwks.json', { method })).status);
    }
    await bridge.close();`);
  expect(result).toEqual({ code: 0, stdout: '503\n503\n405\n', stderr: '' });
});

test('a wrapped error keeps its cause', async () => {
  const { startBridge, verifyJwtSvid } = await import('../src/index.js');
  const mock = await mockBasil();
  const taken = new URL(await httpServer(() => {})).host;
  const token = await mock.mint({ audience: 'api' });
  await expect(startBridge({ socket: mock.socket, jwks: { listen: taken } })).rejects.toMatchObject(
    {
      cause: { code: 'EADDRINUSE' },
    },
  );
  await expect(
    verifyJwtSvid(token, { url: 'http://127.0.0.1:1', audience: 'api' }),
  ).rejects.toMatchObject({
    code: 'keys_unavailable',
    cause: { code: 'ECONNREFUSED' },
  });
});
