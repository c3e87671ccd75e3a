// What the keys' URL can do to the gate.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { ca, makeCertificate, writeCertificate } from '../support/certificates.js';
import { gateOn, startForwardAuth } from '../support/forward-auth.js';
import { statusOf } from '../support/http.js';
import { httpServer, mockAndBridge, mockBasil, tempDir, tempFile } from '../support/setup.js';

const audience = 'api';
const askWith = async (auth, mock) =>
  statusOf(auth.url, { headers: { authorization: `Bearer ${await mock.mint({ audience })}` } });
const publicJwk = (...args) => generateKeyPairSync(...args).publicKey.export({ format: 'jwk' });

test.each([
  ['no key', () => []],
  [
    'only keys that cannot be used',
    (good) => [
      publicJwk('rsa', { modulusLength: 1024 }),
      publicJwk('ed25519'),
      { ...good, use: 'enc' },
      { ...good, x: 'AA' },
      null,
    ],
  ],
])('a key set with %s makes the gate unready, and the log says why', async (_, keysFor) => {
  const mock = await mockBasil();
  let body = mock.bundle();
  const url = await httpServer((_, response) => response.end(body));
  const auth = await gateOn(`${url}/jwks.json`, { 'admin-listen': '127.0.0.1:0' });
  const statuses = () => Promise.all([statusOf(`${auth.adminUrl}/readyz`), askWith(auth, mock)]);
  expect(await statuses()).toEqual([200, 200]);
  body = JSON.stringify({ keys: keysFor(JSON.parse(body).keys[0]) });
  await auth.printed(/keys unavailable.*has no usable key/);
  expect(await statuses()).toEqual([503, 503]);
  body = mock.bundle();
  expect(await statuses()).toEqual([200, 200]);
});

test.each([
  'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n',
  'HTTP/1.1 101 Switching Protocols\r\n\r\n',
  'HTTP/1.1 100 Continue\r\n\r\n',
  'SSH-2.0\r\n',
])('the answer %j is logged as the cause', async (answer) => {
  const url = await httpServer(({ socket }) => socket.write(answer));
  const auth = await gateOn(`${url}/jwks.json`);
  expect(await askWith(auth, await mockBasil())).toBe(503);
  await expect
    .poll(() => auth.logged('keys unavailable')[0])
    .toMatchObject({ cause: expect.stringContaining(url) });
});

test('keys from behind a certificate that is not trusted admit nobody', async () => {
  const { mock, bridge } = await mockAndBridge({}, { tls: writeCertificate(tempDir()) });
  const auth = await gateOn(bridge.url);
  expect(await askWith(auth, mock)).toBe(503);
  await auth.printed(/keys unavailable.*NODE_EXTRA_CA_CERTS/);
});

test('a TLS connection that dies in silence fails no request', async () => {
  const mock = await mockBasil();
  const server = createSecureServer({ ...makeCertificate(), allowHTTP1: true }, (_, response) =>
    response.end(mock.bundle()),
  );
  const links = [];
  const relay = net.createServer((near) => {
    const far = net.connect(server.address().port, '127.0.0.1');
    for (const socket of [near, far]) links.push(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  await Promise.all([server, relay].map((each) => once(each.listen(0, '127.0.0.1'), 'listening')));
  onTestFinished(() => {
    for (const socket of links) socket.destroy();
    for (const each of [server, relay]) each.close();
  });
  const url = `https://127.0.0.1:${relay.address().port}/jwks.json`;
  const auth = await startForwardAuth(url, {}, { env: { NODE_EXTRA_CA_CERTS: tempFile(ca) } });
  expect(await askWith(auth, mock)).toBe(200);
  for (const socket of links) socket.unpipe();
  mock.rotate();
  expect(await askWith(auth, mock)).toBe(200);
});
