import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mockAndBridge, runs, SEEDED } from '../../support/setup.js';

const DISCOVERY = '/.well-known/openid-configuration';
const KEY_PATHS = ['/jwks.json', '/.well-known/jwks.json', '/trust-domains/example.org/jwks.json'];
const issuer = 'https://keys.example';

const cacheHeaders = (body) => ({
  etag: `"${createHash('sha256').update(body).digest('hex')}"`,
  'cache-control': 'public, max-age=300',
  'access-control-allow-origin': '*',
  'access-control-expose-headers': 'ETag',
});

test.each(KEY_PATHS)("%s is the bundle's bytes, whatever Accept says", async (path) => {
  const { mock, bridge } = await mockAndBridge();
  expect(await bridge.get(`${path}?any=query`, { headers: { accept: 'text/html' } })).toMatchObject(
    {
      status: 200,
      body: mock.bundle(),
      headers: { 'content-type': 'application/jwk-set+json', ...cacheHeaders(mock.bundle()) },
    },
  );
});

test('discovery needs an issuer, ignores request headers and makes no call', async () => {
  expect(await (await mockAndBridge()).bridge.status(DISCOVERY)).toBe(404);
  const { mock, bridge } = await mockAndBridge({}, { issuer: `${issuer}/` });
  const headers = { host: 'evil.example', 'x-forwarded-host': 'evil.example', forwarded: 'host=e' };
  const response = await bridge.get(DISCOVERY, { headers });
  expect(String(response.body)).toBe(
    '{"id_token_signing_alg_values_supported":["RS256","ES256","ES384"],' +
      `"issuer":"${issuer}","jwks_uri":"${issuer}/jwks.json",` +
      '"response_types_supported":["id_token"],"subject_types_supported":["public"]}',
  );
  expect(response.headers).toMatchObject({
    'content-type': 'application/json',
    ...cacheHeaders(response.body),
  });
  expect(mock.calls).toBe(0);
});

test('bridge.discovery adds members and replaces lists, in order', async () => {
  const discovery = { response_types_supported: ['code'], authorization_endpoint: `${issuer}/a` };
  const { bridge } = await mockAndBridge({ discovery }, { issuer });
  expect(await bridge.text(DISCOVERY)).toBe(
    `{"authorization_endpoint":"${issuer}/a","id_token_signing_alg_values_supported":["RS256","ES256","ES384"],` +
      `"issuer":"${issuer}","jwks_uri":"${issuer}/jwks.json",` +
      '"response_types_supported":["code"],"subject_types_supported":["public"]}',
  );
});

test.each([...KEY_PATHS, DISCOVERY])('%s: HEAD, 304 and 405', async (path) => {
  const { bridge } = await mockAndBridge({}, { issuer });
  const { body, headers } = await bridge.get(path);
  expect(await bridge.get(path, { method: 'HEAD' })).toEqual({
    status: 200,
    body: Buffer.alloc(0),
    headers: { ...headers, date: expect.any(String), 'content-length': String(body.length) },
  });
  for (const method of ['GET', 'HEAD']) {
    const response = await bridge.get(path, { method, headers: { 'if-none-match': headers.etag } });
    expect(response).toMatchObject({ status: 304, headers: cacheHeaders(body) });
    expect(response.headers).not.toHaveProperty('content-length');
    expect(response.headers).not.toHaveProperty('content-type');
  }
  for (const method of ['POST', 'PUT', 'DELETE', 'PATCH', 'OPTIONS', 'TRACE']) {
    expect(await bridge.get(path, { method })).toMatchObject({
      status: 405,
      headers: { allow: 'GET, HEAD' },
    });
  }
});

test('a query changes no answer', async () => {
  const { bridge } = await mockAndBridge({}, { issuer });
  const { etag } = (await bridge.get()).headers;
  for (const path of [...KEY_PATHS, DISCOVERY, '/none', '/a/../jwks.json', '/./jwks.json']) {
    for (const headers of [{}, { 'if-none-match': ['"a"', etag] }]) {
      const { headers: theirs, ...rest } = await bridge.get('', { path: `${path}?`, headers });
      expect(await bridge.get('', { path, headers })).toEqual({
        ...rest,
        headers: { ...theirs, date: expect.any(String) },
      });
    }
  }
});

test('other paths are 404 and cost no call', async () => {
  const settings = { 'trust-domains': ['example.org'], 'admin-listen': '127.0.0.1:0' };
  const { mock, bridge } = await mockAndBridge(settings, { issuer });
  const paths = ['/', '/jwks.json/', '/JWKS.json', '//jwks.json', '/%zz', '/metrics', '/healthz'];
  for (const path of [...paths, '/trust-domains/b.org/jwks.json', '/trust-domains/%ff/jwks.json']) {
    expect(await bridge.status(path), path).toBe(404);
  }
  expect((await bridge.get('/other', { method: 'POST' })).status).toBe(404);
  expect(mock.calls).toBe(0);
});

test.each(['/a/b', '/:id/*', '/caf%C3%A9', '/a%2Fb', '/.well-known', '/trust-domains/x'])(
  'with the issuer path %s, routes answer there and at the root',
  async (prefix) => {
    const { bridge } = await mockAndBridge({}, { issuer: issuer + prefix });
    for (const path of [...KEY_PATHS, DISCOVERY]) {
      expect([await bridge.status(path), await bridge.status(prefix + path)]).toEqual([200, 200]);
    }
    expect(await bridge.status('/other/place/jwks.json')).toBe(404);
    expect(await bridge.status(`${prefix}x/jwks.json`)).toBe(404);
  },
);

test("no keys is Basil's 503, which tells the client nothing", async () => {
  const { mock, bridge } = await mockAndBridge();
  mock.setFault('UNAVAILABLE');
  expect(await bridge.get('/jwks.json', { headers: { 'if-none-match': '*' } })).toMatchObject({
    status: 503,
    body: Buffer.from('jwks temporarily unavailable\n'),
    headers: {
      'content-type': 'text/plain; charset=utf-8',
      'cache-control': 'no-store',
      'retry-after': '1',
    },
  });
});

test('max-age-secs sets Cache-Control on both documents', async () => {
  const { bridge } = await mockAndBridge({ 'max-age-secs': 0 }, { issuer });
  for (const path of ['/jwks.json', DISCOVERY]) {
    expect((await bridge.get(path)).headers['cache-control']).toBe('public, max-age=0');
  }
});

test('If-None-Match matches exactly when a list names the tag, weak or strong', async () => {
  const { bridge } = await mockAndBridge({ refresh: 'watch' });
  const { etag } = (await bridge.get()).headers;
  const hex = etag.slice(1, -1);
  const statusFor = async (value) =>
    (await bridge.get('/jwks.json', { headers: { 'if-none-match': value } })).status;

  expect(await statusFor('*')).toBe(304);
  expect(await statusFor(['"other"', etag])).toBe(304);
  for (const malformed of ['', hex, `w/${etag}`, `"${hex}`, `x${etag}`]) {
    expect(await statusFor(malformed), malformed).toBe(200);
  }

  const opaque = fc.oneof(
    fc.constant(hex),
    fc.string({ unit: fc.constantFrom(',', '*', 'W/', 'a', hex, hex.toUpperCase()), maxLength: 3 }),
  );
  const member = fc.tuple(fc.constantFrom('', 'W/'), opaque, fc.constantFrom(',', ', ', '\t, ,'));
  await fc.assert(
    fc.asyncProperty(fc.array(member, { maxLength: 4 }), async (members) => {
      const value = members.map(([weak, tag, comma]) => `${weak}"${tag}"${comma}`).join('');
      expect(await statusFor(value)).toBe(members.some(([, tag]) => tag === hex) ? 304 : 200);
    }),
    { ...SEEDED, numRuns: runs(300) },
  );
});

test('requests are logged at debug only, without their query', async () => {
  for (const [level, expected] of [
    ['info', []],
    ['debug', [{ method: 'GET', path: '/jwks.json', status: 200 }]],
  ]) {
    const { bridge } = await mockAndBridge({ 'log-level': level });
    await bridge.get('/jwks.json?token=secret');
    expect(bridge.logged('request')).toMatchObject(expected);
  }
});

test('a change of keys is one log line, with the kids added and removed', async () => {
  const { mock, bridge } = await mockAndBridge({}, {}, { graceVersions: 0 });
  const [{ kid: first }] = JSON.parse(await bridge.text()).keys;
  const { kid: second } = mock.rotate();
  await bridge.get();
  await bridge.get();
  expect(bridge.logged('keys changed')).toMatchObject([
    { added: [first], removed: [] },
    { added: [second], removed: [first] },
  ]);
});

test.each([...KEY_PATHS, DISCOVERY])(
  '%s allows a preflight for a read, with no call',
  async (path) => {
    const { mock, bridge } = await mockAndBridge({}, { issuer });
    const origin = 'https://app.example';
    const ask = (headers) => bridge.get(path, { method: 'OPTIONS', headers });
    const read = { origin, 'access-control-request-method': 'GET' };
    const names = 'authorization,if-none-match, <b>, x-trace';
    expect(await ask({ ...read, 'access-control-request-headers': names })).toMatchObject({
      status: 204,
      headers: {
        'access-control-allow-origin': '*',
        'access-control-allow-methods': 'GET, HEAD',
        'access-control-allow-headers': 'authorization, if-none-match, x-trace',
        vary: 'Access-Control-Request-Headers',
      },
    });
    expect((await ask(read)).status).toBe(204);
    expect((await ask({ origin })).status).toBe(405);
    expect((await ask({ 'access-control-request-method': 'GET' })).status).toBe(405);
    expect((await ask({ ...read, 'access-control-request-method': 'PUT' })).status).toBe(405);
    expect(mock.calls).toBe(0);
  },
);

test('an ETag that a compressing proxy has marked still matches, until the keys change', async () => {
  const { mock, bridge } = await mockAndBridge();
  const hex = (await bridge.get()).headers.etag.slice(1, -1);
  const statusFor = async (value) =>
    (await bridge.get('/jwks.json', { headers: { 'if-none-match': value } })).status;
  for (const suffix of ['-gzip', '-br', '-zstd', '-deflate', '--gzip', ';gzip', '-gzip-br']) {
    expect(await statusFor(`"x", W/"${hex}${suffix}"`), suffix).toBe(304);
  }
  for (const suffix of ['-', '-other', 'gzip', '0-gzip']) {
    expect(await statusFor(`"${hex}${suffix}"`), suffix).toBe(200);
  }
  mock.rotate();
  expect(await statusFor(`"${hex}-gzip"`)).toBe(200);
});
