import { describe, expect, test } from 'vitest';
import { freePort } from '../../support/http.js';
import { bridgeOn, configFile, httpServer, mockBasil } from '../../support/setup.js';
import { check, saying } from './run.js';

const DISCOVERY = '/.well-known/openid-configuration';

test('--url finds a stale proxy, a wrong issuer and a dead address', async () => {
  const mock = await mockBasil();
  const cache = {};
  const issuer = await httpServer(async ({ url }, response) => {
    cache[url] ??= await bridge.text(url);
    response.setHeader('content-type', 'application/json; charset=utf-8').end(cache[url]);
  });
  const bridge = await bridgeOn(mock.socket, {}, { issuer });
  const config = configFile(mock.socket, {}, { issuer });

  for (const url of [issuer, `${issuer}/jwks.json`]) {
    expect(await check(config, '--url', url)).toMatchObject({
      code: 0,
      'public-discovery': { status: 'ok' },
      'public-keys': { status: 'ok' },
    });
  }
  mock.rotate();
  expect(await check(config, '--url', issuer)).toMatchObject({
    code: 1,
    'public-keys': saying('fail', /other keys/),
  });
  expect(await check(config, '--url', bridge.url)).toMatchObject({
    'public-discovery': saying('fail', /is served at/),
    'public-keys': { status: 'ok' },
  });
  expect(await check(config, '--url', `http://127.0.0.1:${await freePort()}`)).toMatchObject({
    code: 1,
    'public-url': saying('fail', /ECONNREFUSED/),
  });
});

describe.each([
  ['an issuer', {}, 'https://keys.example.invalid'],
  ['an issuer with a path', {}, 'https://bridge.default.svc.invalid/id'],
  ['a jwks-uri', { 'jwks-uri': 'https://cdn.example.invalid/keys' }, 'https://a.example.invalid'],
])('one replica of a config with %s', (_name, settings, issuer) => {
  test('passes by each URL of its keys, and its base draws the advice to give one', async () => {
    const { socket } = await mockBasil();
    const { url } = await bridgeOn(socket, settings, { issuer });
    const config = configFile(socket, settings, { issuer });
    const prefix = new URL(issuer).pathname.replace(/\/$/, '');
    for (const path of [
      `${prefix}/jwks.json`,
      '/.well-known/jwks.json',
      '/trust-domains/example.org/jwks.json',
      settings['jwks-uri'] ? '/keys' : '/jwks.json',
    ]) {
      const { code, ...steps } = await check(config, '--url', url + path);
      expect([code, Object.values(steps).filter(({ status }) => status !== 'ok')]).toEqual([0, []]);
    }
    if (settings['jwks-uri']) return;
    expect(await check(config, '--url', url)).toMatchObject({
      code: 1,
      'public-discovery': { fix: expect.stringContaining(`--url ${url}/jwks.json`) },
    });
  });
});

test.each([
  ['another issuer', {}, { issuer: 'https://b.example.invalid' }, 'fail'],
  ['no discovery', {}, { issuer: '' }, 'fail'],
  ['another jwks-uri', { 'jwks-uri': 'https://b.example.invalid/keys' }, {}, 'fail'],
  ['one more member', { discovery: { token_endpoint: 'https://b.example.invalid' } }, {}, 'warn'],
  ['other algorithms', { discovery: { id_token_signing_alg_values_supported: [] } }, {}, 'warn'],
])('a replica with %s, and with other keys, draws both complaints', async (_name, ...row) => {
  const [settings, jwks, status] = row;
  const issuer = 'https://a.example.invalid';
  const { url } = await bridgeOn((await mockBasil()).socket, settings, { issuer, ...jwks });
  const config = configFile((await mockBasil()).socket, {}, { issuer });
  expect(await check(config, '--url', `${url}/jwks.json`)).toMatchObject({
    'public-discovery': { status },
    'public-keys': { status: 'fail' },
  });
});

const reversed = ({ keys }) => JSON.stringify({ keys: keys.toReversed() });

test.each([
  ['reordered', reversed, 'warn', /bytes differ/],
  ['pretty-printed', (set) => `${JSON.stringify(set, undefined, 2)}\n`, 'warn', /bytes differ/],
  [
    'with a member of its own',
    (set) => JSON.stringify({ ...set, via: 'a "b"' }),
    'warn',
    /bytes differ/,
  ],
  [
    'beside a repeated member',
    (set) => `{"keys":[{"kty":"EC"}],${reversed(set).slice(1)}`,
    'fail',
    /rewrites/,
  ],
  ['beside KEYS', (set) => JSON.stringify({ ...set, KEYS: [] }), 'fail', /rewrites/],
  [
    'altered',
    ({ keys }) => reversed({ keys: keys.map((key) => ({ ...key, x: '' })) }),
    'fail',
    /rewrites/,
  ],
  ['without one', ({ keys }) => reversed({ keys: keys.slice(1) }), 'fail', /purge/],
  ['as a web page', () => '<html>', 'fail', /something else/],
])('the keys, served %s', async (_name, rewrite, status, words) => {
  const mock = await mockBasil();
  mock.rotate();
  const url = await httpServer((request, response) =>
    request.url === DISCOVERY
      ? response.writeHead(404).end()
      : response.end(rewrite(JSON.parse(mock.bundle()))),
  );
  const step = (await check(configFile(mock.socket), '--url', url))['public-keys'];
  expect([step.status, `${step.detail} ${step.fix}`]).toEqual([
    status,
    expect.stringMatching(words),
  ]);
});

test.each([
  ['as octet-stream', {}, 'application/octet-stream', 'warn', /Nimbus/],
  ['with no type', {}, undefined, 'warn', /no Content-Type/],
  [
    'with a foreign jwks_uri',
    { jwks_uri: 'https://other.example/keys' },
    'application/json',
    'fail',
    /other.example/,
  ],
  [
    'without a member of bridge.discovery',
    { token_endpoint: undefined },
    'application/json',
    'warn',
    /token_endpoint/,
  ],
])('discovery, served %s', async (_name, changes, type, status, words) => {
  const { socket } = await mockBasil();
  const issuer = await httpServer(async ({ url }, response) => {
    const text = await bridge.text(url);
    if (type) response.setHeader('content-type', type);
    response.end(url === DISCOVERY ? JSON.stringify({ ...JSON.parse(text), ...changes }) : text);
  });
  const settings = { discovery: { token_endpoint: 'https://a.example/none' } };
  const bridge = await bridgeOn(socket, settings, { issuer });
  expect(await check(configFile(socket, settings, { issuer }), '--url', issuer)).toMatchObject({
    'public-discovery': saying(status, words),
    'public-keys': { status: 'ok' },
  });
});

test("a trust domain's route is compared with that domain's keys", async () => {
  const mock = await mockBasil({ trustDomains: ['a.org', 'b.org'] });
  const listen = `127.0.0.1:${await freePort()}`;
  const [settings, jwks] = [{ 'trust-domains': ['*'] }, { listen, issuer: `http://${listen}/id` }];
  await bridgeOn(mock.socket, settings, jwks);
  const token = await mock.mint({ audience: 'api' });
  const run = (name) =>
    check(
      configFile(mock.socket, settings, jwks),
      '--token',
      token,
      '--url',
      `${jwks.issuer}/trust-domains/${name}/jwks.json`,
    );

  const { code, ...steps } = await run('a.org');
  expect([code, Object.values(steps).filter(({ status }) => status !== 'ok')]).toEqual([0, []]);
  expect(await run('b.org')).toMatchObject({
    'public-keys': { status: 'ok' },
    'public-token': { status: 'fail' },
  });
  expect(await run('c.org')).toMatchObject({ 'public-keys': saying('fail', /does not publish/) });
});

test('a jwks-uri that our verifiers do not follow is named, and what they take is checked', async () => {
  const mock = await mockBasil();
  const listen = `127.0.0.1:${await freePort()}`;
  const [settings, issuer] = [{ 'jwks-uri': 'http://cdn.invalid/keys' }, `http://${listen}`];
  await bridgeOn(mock.socket, settings, { listen, issuer });
  const config = configFile(mock.socket, settings, { issuer });
  expect(await check(config, '--url', issuer)).toMatchObject({
    'public-discovery': saying('warn', `our verifiers take ${issuer}/jwks.json instead`),
    'public-keys': saying('ok', `${issuer}/jwks.json`),
  });
});

test("an empty key set fails, be it the whole set or the URL's trust domain", async () => {
  const mock = await mockBasil();
  const settings = { 'trust-domains': ['*'] };
  const config = configFile(mock.socket, settings);
  const { url } = await bridgeOn(mock.socket, settings);
  mock.setBundles({ 'spiffe://a.org': '{"keys":null}' });
  expect(await check(config)).toMatchObject({ code: 1, keys: saying('fail', /empty/) });
  mock.setBundles({ 'spiffe://a.org': '{"keys":[]}', 'spiffe://b.org': mock.bundle() });
  expect(await check(config, '--url', `${url}/trust-domains/a.org/jwks.json`)).toMatchObject({
    code: 1,
    keys: { status: 'ok' },
    'public-keys': saying('fail', /empty/),
  });
});
