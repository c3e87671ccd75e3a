import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { expect, onTestFinished, test } from 'vitest';
import { ConfigError, createHandler } from '../../src/index.js';
import { request } from '../support/http.js';
import { bridgeOn, MODES, mockBasil, tempDir } from '../support/setup.js';

async function handlerOn(socket, bridge, jwks, options) {
  const handler = await createHandler({ socket, bridge, jwks }, options);
  onTestFinished(() => handler.close());
  return handler;
}

test.each(MODES)('mounted in a Hono app, %s mode follows a rotation', async (refresh) => {
  const [mock, logs] = [await mockBasil(), []];
  const log = ({ msg }) => logs.push(msg);
  const handler = await handlerOn(mock.socket, { refresh }, {}, { log });
  const app = new Hono()
    .use(async (c, next) => {
      await next();
      c.res.headers.append('x-host', 'seen');
    })
    .mount('/auth', handler.fetch);
  const options = { hostname: '127.0.0.1', port: 0, overrideGlobalObjects: false };
  const server = serve({ fetch: app.fetch, ...options });
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const get = () => request(`http://127.0.0.1:${server.address().port}/auth/jwks.json`);

  expect((await get()).body).toEqual(mock.bundle());
  await mock.rotate();
  if (refresh === 'watch') await expect.poll(() => logs).toEqual(['keys changed', 'keys changed']);
  expect(await get()).toMatchObject({ body: mock.bundle(), headers: { 'x-host': 'seen' } });

  await handler.close();
  expect((await get()).status).toBe(503);
  await expect.poll(() => mock.openStreams).toBe(0);
});

test('it answers as the listener does, with a standard Response', async () => {
  const { socket } = await mockBasil();
  const jwks = { issuer: 'https://id.example' };
  const [{ fetch }, bridge] = [await handlerOn(socket, {}, jwks), await bridgeOn(socket, {}, jwks)];
  const { etag } = (await bridge.get()).headers;
  for (const [path, options] of [
    ['/jwks.json', {}],
    ['/jwks.json', { method: 'HEAD' }],
    ['/jwks.json', { method: 'POST' }],
    ['/jwks.json', { headers: { 'if-none-match': etag } }],
    ['/trust-domains/example.org/jwks.json', {}],
    ['/.well-known/openid-configuration', {}],
    ['/metrics', {}],
  ]) {
    const expected = await bridge.get(path, options);
    const { date, connection, 'keep-alive': _, ...headers } = expected.headers;
    const response = await fetch(new Request(`https://host.example${path}`, options));
    expect(Object.getPrototypeOf(response)).toBe(Response.prototype);
    expect([response.status, await response.text()]).toEqual([expected.status, `${expected.body}`]);
    expect(Object.fromEntries(response.headers)).toEqual(headers);
  }
});

test.each([
  ['jwks.listen', { jwks: { listen: '127.0.0.1:0' } }],
  ['jwks.tls', { jwks: { tls: { enable: true } } }],
  ['jwks.tls', { jwks: { tls: { 'cert-file': 'cert.pem' } } }],
  ['bridge.keep-alive-secs', { bridge: { 'keep-alive-secs': 620 } }],
  ['bridge.admin-listen', { bridge: { 'admin-listen': '127.0.0.1:0' } }],
])('%s is a ConfigError', async (key, settings) => {
  await expect(createHandler(settings)).rejects.toThrow(ConfigError);
  await expect(createHandler(settings)).rejects.toThrow(new RegExp(`^${key}.*no listener`));
});

test.each([undefined, 'UNAVAILABLE'])(
  'close() from the log function is final, with the fault %s',
  async (fault) => {
    const mock = await mockBasil();
    mock.setFault(fault);
    let callsAtClose = 0;
    const log = () => {
      callsAtClose ||= mock.calls;
      handler.close();
    };
    const handler = await handlerOn(
      mock.socket,
      { refresh: 'watch', 'resync-secs': 1 },
      {},
      { log },
    );
    await expect.poll(() => callsAtClose).toBeGreaterThan(0);
    await sleep(1200);
    expect([mock.calls, mock.openStreams]).toEqual([callsAtClose, 0]);
  },
);

test.each(MODES)('in %s mode a socket whose path gRPC cannot take is a 503', async (refresh) => {
  const [{ socket }, logs] = [await mockBasil({ socket: `${tempDir()}/a\u2028b.sock` }), []];
  const handler = await handlerOn(socket, { refresh }, {}, { log: (entry) => logs.push(entry) });
  expect((await handler.fetch(new Request('http://a/jwks.json'))).status).toBe(503);
  expect(logs).toMatchObject([{ code: 'socket_error', cause: expect.stringContaining('\\u2028') }]);
});
