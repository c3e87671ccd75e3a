import { chmodSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { loadForwardAuthConfig } from '../../src/forward-auth/config.js';
import { findingsOf } from '../../src/forward-auth/findings.js';
import {
  argumentsOf,
  FORWARD_AUTH_FLAGS,
  gateOn,
  startForwardAuth,
} from '../support/forward-auth.js';
import { connect, exchange, freePort, request, statusOf, tally } from '../support/http.js';
import { cli } from '../support/processes.js';
import {
  bridgeOn,
  httpServer,
  mintAt,
  mockAndBridge,
  mockBasil,
  tempSocket,
} from '../support/setup.js';

const WORKLOAD = 'spiffe://example.org/workload';
const bearing = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const withHeader = (header, token) =>
  token.replace(/^[^.]+/, Buffer.from(JSON.stringify(header)).toString('base64url'));

async function start(flags, run = gateOn) {
  const { mock, bridge } = await mockAndBridge();
  const auth = await run(bridge.url, flags);
  const mint = (options) => mock.mint({ audience: 'api', ...options });
  return { mock, auth, mint, ask: (token) => statusOf(auth.url, bearing(token)) };
}

test('a valid token gets 200 and its subject, and each fault 401 and a line in the log', async () => {
  const { mock, auth, mint, ask } = await start({}, startForwardAuth);
  const token = await mint();
  const { status, headers, body } = await request(auth.url, bearing(token));
  expect([status, headers['x-spiffe-id'], body.length]).toEqual([200, WORKLOAD, 0]);
  expect([await ask(await mintAt(mock, 50)), await ask(await mintAt(mock, -330))]).toEqual([
    200, 200,
  ]);

  const [forger, stranger] = [await mockBasil({ iss: 'signer' }), await mockBasil()];
  const keys = [mock, forger].flatMap((each) => JSON.parse(each.bundle()).keys);
  mock.setBundles({ 'spiffe://example.org': JSON.stringify({ keys }) });
  const other = await mint({ audience: 'another' });
  const faults = {
    missing: '',
    malformed: 'SECRET',
    algorithm: withHeader({ alg: 'none' }, token),
    signature: token.replace(/[^.]+$/, other.split('.')[2]),
    unknown_kid: await stranger.mint({ audience: 'api' }),
    issuer: await forger.mint({ audience: 'api' }),
    audience: other,
    expired: await mintAt(mock, -370),
  };
  for (const each of Object.values(faults)) {
    const answer = await request(auth.url, bearing(each));
    const challenge = `Bearer realm="spiffe"${each && ', error="invalid_token"'}`;
    expect([answer.status, answer.headers['www-authenticate']]).toEqual([401, challenge]);
    expect(answer.headers).not.toHaveProperty('x-spiffe-id');
  }
  await expect
    .poll(() => auth.logged('token rejected').map(({ code }) => code))
    .toEqual(Object.keys(faults));
  for (const part of Object.values(faults)
    .flatMap((each) => each.split('.'))
    .filter(Boolean)) {
    expect(auth.stdout).not.toContain(part);
  }
  expect(await auth.stop()).toMatchObject({ code: 0, stderr: '' });
});

test('--allow admits exactly those subjects', async () => {
  const allow = ['web', 'db', 'ops/*'].map((path) => `spiffe://example.org/${path}`);
  const { mint, ask } = await start({ allow }, startForwardAuth);
  const verdicts = [];
  for (const path of ['web', 'db', 'ops/a', 'web/x', 'we', 'Web', 'ops'])
    verdicts.push(await ask(await mint({ spiffeId: `spiffe://example.org/${path}` })));
  expect(verdicts).toEqual([200, 200, 200, 403, 403, 403, 403]);
});

test('only the token decides, and an announced body is not waited for', async () => {
  const { auth, mint } = await start();
  const token = await mint();
  const openings = [
    ...['HEAD', 'POST', 'OPTIONS', 'DELETE', 'TRACE'].map((method) => `${method} / HTTP/1.1`),
    ...['/healthz', '/a\\b', '/%2e%2e/%zz', '//', `/?access_token=${token}`].map(
      (path) => `GET ${path} HTTP/1.1`,
    ),
    `GET / HTTP/1.1\r\nx-spiffe-id: ${WORKLOAD}\r\nCookie: token=${token}`,
    'GET / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: websocket',
    'GET / HTTP/1.1\r\nExpect: nothing\r\nIf-None-Match: *',
  ];
  const withBody = ['Content-Length: 9', 'Transfer-Encoding: chunked'].map(
    (line) => `POST / HTTP/1.1\r\n${line}`,
  );
  for (const opening of [...openings, ...withBody]) {
    for (const [line, status] of [
      [`authorization: bearer  ${token}`, 200],
      ['authorization: Basic a', 401],
    ]) {
      const client = await connect(auth.url);
      client.socket.write(`${opening}\r\nHost: a\r\n${line}\r\n\r\n`);
      await expect
        .poll(() => client.received, { interval: 2, message: opening })
        .toContain(`HTTP/1.1 ${status}`);
      expect(/connection: close/i.test(client.received), opening).toBe(withBody.includes(opening));
      client.socket.destroy();
    }
  }
});

test('no token from a new key is rejected, also while made-up kids flood it', async () => {
  const { mock, auth, mint, ask } = await start();
  const [token, startedAt] = [await mint(), performance.now()];
  const madeUp = (kid) => ask(withHeader({ alg: 'ES256', kid: String(kid) }, token));
  const [flood, verdicts] = [[], []];
  for (let round = 0; round < 10; round++) {
    for (let count = 0; count < 20; count++) flood.push(madeUp(flood.length));
    mock.rotate();
    verdicts.push(await ask(await mint()));
  }
  expect([tally(verdicts), tally(await Promise.all(flood))]).toEqual([{ 200: 10 }, { 401: 200 }]);
  const seconds = Math.ceil((performance.now() - startedAt) / 1000);
  expect(mock.calls).toBeLessThanOrEqual(10 * seconds + 1);
  expect(auth.logged('token rejected').length).toBeLessThanOrEqual(seconds);
});

test('it starts while the bridge is down, and logs each outage once', async () => {
  const [mock, listen] = [await mockBasil(), `127.0.0.1:${await freePort()}`];
  const socketPath = tempSocket();
  const auth = await gateOn(`http://${listen}`, { listen: `unix://${socketPath}` });
  const token = await mock.mint({ audience: 'api' });
  const ask = (each = token) => statusOf('http://localhost', { socketPath, ...bearing(each) });
  expect([await ask(), await ask(), await ask('junk')]).toEqual([503, 503, 401]);
  await bridgeOn(mock.socket, {}, { listen, issuer: `http://${listen}` });
  expect(await ask()).toBe(200);
  await auth.printed(/keys available again/);
  expect(auth.logged('token rejected')).toMatchObject([{ code: 'malformed' }]);
  expect(auth.logged('keys unavailable')).toMatchObject([
    { cause: expect.stringContaining(listen) },
  ]);
});

test('it warns of plain HTTP beyond loopback, and of a directory that anyone can write to', async () => {
  const findings = (url, listen) =>
    findingsOf(loadForwardAuthConfig({ ...FORWARD_AUTH_FLAGS, url, listen: `${listen}:1` })).map(
      ({ cause }) => cause.split(' ')[0],
    );
  expect([
    findings('http://[::1]', '127.0.0.2'),
    findings('https://keys.example.org', '[::1]'),
  ]).toEqual([[], []]);
  expect(findings('http://keys.example.org', '0.0.0.0')).toEqual(['--url', '--listen']);
  const path = tempSocket();
  chmodSync(dirname(path), 0o777);
  const auth = await gateOn('http://127.0.0.1:1', { listen: `unix://${path}` });
  await auth.printed(/any user can put a socket/);
});

test.concurrent.for([
  [{ audience: undefined }, /required option '--audience/],
  [{ audience: ' ' }, /--audience.*empty/],
  [{ url: 'keys.example.org' }, /url.*write an http/],
  [{ iss: 'signer' }, /--iss.*never its name/],
  [{ listen: '8220' }, /--listen.*IP address/],
  [{ allow: 'spiffe://example.org/web*' }, /--allow.*no other pattern/],
  [
    { allow: undefined, iss: 'spiffe://a.test/key' },
    /--allow is missing.*--allow 'spiffe:..a.test.\*'/,
  ],
  [{ config: 'rules.toml' }, /--audience.*cannot be used with.*--config/],
  [{ 'log-level': 'loud' }, /--log-level.*one of/],
])('%j exits 2 with the cause', async ([flags, cause], { expect }) => {
  const args = argumentsOf({ url: 'http://127.0.0.1:1', ...FORWARD_AUTH_FLAGS, ...flags });
  expect(await cli(['forward-auth', ...args])).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(cause),
  });
});

test('a port that is in use exits 1, also while the bridge hangs', async () => {
  const url = await httpServer(() => {});
  const args = argumentsOf({ url, ...FORWARD_AUTH_FLAGS, listen: new URL(url).host });
  expect(
    await cli(['forward-auth', ...args], { timeout: 40_000, killSignal: 'SIGKILL' }),
  ).toMatchObject({ code: 1, stderr: expect.stringContaining('the port is in use') });
});

test('two Authorization headers are refused, in any order and spelling', async () => {
  const { auth, mint } = await start();
  const good = `Authorization: Bearer ${await mint()}`;
  const send = async (...lines) => {
    const client = await connect(auth.url);
    client.socket.write(`GET / HTTP/1.1\r\nHost: a\r\n${lines.join('\r\n')}\r\n\r\n`);
    await expect.poll(() => client.received).toContain('\r\n\r\n');
    client.socket.destroy();
    return client.received;
  };
  expect(await send(good, 'X-Note: authorization')).toMatch(/^HTTP\/1.1 200/);
  for (const other of [good, 'AUTHORIZATION: Bearer forged', 'authorization:']) {
    for (const answer of [await send(good, other), await send(other, good)])
      expect(answer).toMatch(/^HTTP\/1.1 400.*Bearer realm="spiffe", error="invalid_request"/s);
  }
  // Node stops recording headers at some count, and must not hide the second one that way.
  for (const count of [997, 998, 2100]) {
    const filler = Array(count).fill('a:b');
    expect(await send(good, ...filler, 'Authorization: Bearer forged')).toMatch(/^HTTP\/1.1 4/);
  }
  expect(await send(...Array(90).fill('a:b'), good)).toMatch(/^HTTP\/1.1 200/);
});

test('a request that the parser refuses is logged', async () => {
  const { auth } = await start();
  const huge = `GET / HTTP/1.1\r\nHost: a\r\nX-Forwarded-Uri: /?${'a'.repeat(66_000)}\r\n\r\n`;
  expect(await exchange(auth.url, huge.replace(/a{1000}/, ''))).toMatch(/^HTTP\/1.1 401/);
  expect(await exchange(auth.url, huge)).toMatch(/^HTTP\/1.1 431/);
  expect(await exchange(auth.url, 'GET /\x01 HTTP/1.1\r\n\r\n')).toMatch(/^HTTP\/1.1 400/);
  await expect
    .poll(() => auth.logged('request refused').map(({ reason }) => reason))
    .toEqual(['headers_too_large', 'malformed']);
});

test('a published key that cannot be used gives 503, and harms no other key', async () => {
  const [mock, broken] = [await mockBasil(), await mockBasil()];
  const [good, bad] = [mock, broken].map((each) => JSON.parse(each.bundle()).keys[0]);
  const nested = `${'['.repeat(20_000)}${']'.repeat(20_000)}`;
  const keys = JSON.stringify({ keys: [good, { ...bad, x: 'AA' }, { kty: 'EC', x: 'NESTED' }] });
  const url = await httpServer((_, response) => response.end(keys.replace('"NESTED"', nested)));
  const auth = await gateOn(`${url}/jwks.json`);
  const ask = async (each) => statusOf(auth.url, bearing(await each.mint({ audience: 'api' })));
  expect([await ask(broken), await ask(mock)]).toEqual([503, 200]);
  await auth.printed(/the published key cannot be used/);
});

test('a header that is nested too deeply to print is a fault of the token', async () => {
  const { mint, ask } = await start();
  const header = Buffer.from(`{"alg":${'['.repeat(5500)}${']'.repeat(5500)}}`);
  expect(await ask((await mint()).replace(/^[^.]+/, header.toString('base64url')))).toBe(401);
});
