import { writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import fc from 'fast-check';
import { stringify } from 'smol-toml';
import { expect, test } from 'vitest';
import { isAllowed } from '../../src/common/spiffe/matcher.js';
import { gateOn, gateWith, launchForwardAuth } from '../support/forward-auth.js';
import { request, statusOf, tally } from '../support/http.js';
import { ROOT } from '../support/processes.js';
import { httpServer, metricsOf, mockAndBridge, runs, SEEDED, tempFile } from '../support/setup.js';

const DOMAIN = 'spiffe://example.org';
const ANYWHERE = { listen: '127.0.0.1:0', 'admin-listen': '127.0.0.1:0' };
const rule = (audience, ...paths) => ({ audience, allow: paths.map((path) => DOMAIN + path) });

// Each rule gets a site of its own name.
const withSites = (file) => ({
  ...file,
  sites: Object.fromEntries(
    Object.keys(file.rules).map((name) => [name, { routes: { '/*': name } }]),
  ),
});
const asking = (token, target = '/') => ({
  authorization: `Bearer ${token}`,
  'x-forwarded-method': 'GET',
  'x-forwarded-uri': target,
});

/** With no `rules`, it runs the sample file. */
async function start(rules, run = gateWith) {
  const { mock, bridge } = await mockAndBridge();
  const textOf = (more) =>
    stringify(withSites({ url: bridge.url, iss: DOMAIN, ...ANYWHERE, rules, ...more }));
  const config = rules ? tempFile(textOf()) : `${ROOT}config/forward-auth.toml`;
  const auth = await run({ config, ...(!rules && { url: bridge.url, ...ANYWHERE }) });
  const ask = (path, token, { agent = false, target } = {}) =>
    statusOf(auth.url, { path, agent, headers: asking(token, target) });
  async function reload(change) {
    const reloads = () => auth.stdout.match(/config reloaded|cannot reload/g)?.length ?? 0;
    const before = reloads();
    writeFileSync(config, typeof change === 'string' ? change : textOf(change));
    void auth.reload();
    await auth.until(() => reloads() > before);
  }
  const mint = (path, audience = 'orders') => mock.mint({ audience, spiffeId: DOMAIN + path });
  return { mock, bridge, auth, ask, mint, reload };
}

test('the sample file gives each caller its routes, and names the caller of a 403', async () => {
  const { auth, ask, mint } = await start();
  const verdicts = {};
  for (const caller of ['/web', '/admin-tool', '/admin-tool/x', '/ops', '/ops/a/b', '/opsx/a']) {
    const token = await mint(caller);
    verdicts[caller] = [await ask('/shop', token), await ask('/shop', token, { target: '/admin' })];
  }
  expect(verdicts).toEqual({
    '/web': [200, 403],
    '/admin-tool': [200, 200],
    '/admin-tool/x': [200, 403],
    '/ops': [200, 403],
    '/ops/a/b': [200, 200],
    '/opsx/a': [200, 403],
  });
  expect(await ask('/shop', await mint('/web', 'another'))).toBe(401);
  const headers = asking(await mint('/web'), '/admin');
  expect(await request(`${auth.url}/shop`, { headers })).toMatchObject({
    status: 403,
    headers: { 'x-spiffe-id': `${DOMAIN}/web` },
  });
});

test("a proxy that asks by a rule's name gets 500, whatever the token", async () => {
  const { auth, ask, mint } = await start();
  const token = await mint('/admin-tool');
  expect([await ask('/orders', token), await ask('/orders-admin', token)]).toEqual([500, 500]);
  await auth.printed(/no site named \\"orders\\"/);
});

test('only the first segment, as it was sent, names the site', async () => {
  const { auth, ask, mint } = await start({
    orders: rule('orders', '/*'),
    'orders-admin': rule('orders'),
  });
  const token = await mint('/web');
  const paths = {
    200: ['/orders/', '/orders?x=/orders-admin', '/orders/../orders-admin', '/orders/%zz'],
    403: ['/orders-admin/../orders', '/orders-admin?/orders', '/orders-admin/orders'],
    500: ['/nope', '/', '//orders', '/ORDERS', '/%6frders', '/orders;x', '/./orders', '/__proto__'],
  };
  for (const [status, list] of Object.entries(paths)) {
    for (const path of list) expect(await ask(path, token), path).toBe(Number(status));
  }
  await auth.printed(/no site named \\"nope\\"/);
});

test('a final /* matches exactly the IDs below it', () => {
  const path = fc.array(fc.constantFrom('/a', '/ab', '/b'), { maxLength: 3 });
  const id = fc
    .tuple(fc.constantFrom(DOMAIN, `${DOMAIN}.evil`, 'spiffe://example'), path)
    .map(([domain, segments]) => domain + segments.join(''));
  fc.assert(
    fc.property(id, id, (parent, sub) => {
      expect(isAllowed(sub, new Set([`${parent}/*`]))).toBe(sub.startsWith(`${parent}/`));
      expect(isAllowed(sub, new Set([parent]))).toBe(sub === parent);
    }),
    { ...SEEDED, numRuns: runs(2000) },
  );
});

test('a rule may list 10,000 callers, or none', async () => {
  const callers = Array.from({ length: 10_000 }, (_, index) => `/team/caller-${index}`);
  const { ask, mint } = await start({ many: rule('orders', ...callers), none: rule('orders') });
  const [listed, other] = [await mint(callers.at(-1)), await mint('/team')];
  expect([
    await ask('/many', listed),
    await ask('/many', other),
    await ask('/none', listed),
  ]).toEqual([200, 403, 403]);
});

test('a reload applies to remembered tokens, and a bad file leaves the old rules', async () => {
  const { auth, ask, mint, reload } = await start({ a: rule('orders', '/*'), b: rule('b', '/*') });
  const token = await mint('/web');
  expect([await ask('/a', token), await ask('/b', token)]).toEqual([200, 401]);

  for (const bad of [
    '',
    'url = ',
    { url: 'http://127.0.0.1:1' },
    { url: await httpServer((_, response) => response.end('{"keys":[]}')) },
    { rules: { a: { audience: 'orders' } } },
  ]) {
    await reload(bad);
    expect([await ask('/a', token), (await metricsOf(auth)).config_applied]).toEqual([200, 0]);
  }
  expect(auth.logged('cannot reload the config; the old rules stay').at(-1).cause).toMatch(
    /rules.a.allow is missing/,
  );
  for (const [change, status] of [
    [{ rules: { a: rule('orders', '/db') } }, 403],
    [{ rules: { a: rule('another', '/*') } }, 401],
    [{ rules: { b: rule('orders', '/*') } }, 500],
    [{ iss: 'spiffe://another.org' }, 401],
    [{ url: (await mockAndBridge()).bridge.url }, 401],
    [{ listen: '127.0.0.1:1' }, 200],
  ]) {
    await reload(change);
    expect(await ask('/a', token), JSON.stringify(change)).toBe(status);
  }
  expect((await metricsOf(auth)).config_applied).toBe(1);
  expect(auth.logged('a setting looks wrong')).toMatchObject([
    { cause: expect.stringContaining('the rule a allows') },
    { cause: expect.stringContaining('the rule b allows') },
    { fix: 'restart forward-auth' },
  ]);
});

test('reloads fail no request, even one that waits for keys from a URL that is replaced', async () => {
  const { mock, bridge, ask, mint, reload } = await start({ a: rule('orders', '/*') });
  const slow = await httpServer((_, response) =>
    setTimeout(() => response.end(mock.bundle()), 200),
  );
  const [token, agent, statuses] = [await mint('/web'), new Agent({ keepAlive: true }), []];
  let isReloading = true;
  const clients = Array.from({ length: 4 }, async () => {
    while (isReloading) statuses.push(await ask('/a', token, { agent }));
  });
  for (const url of [slow, bridge.url, slow, bridge.url, bridge.url]) await reload({ url });
  isReloading = false;
  await Promise.all(clients).finally(() => agent.destroy());
  expect(Object.keys(tally(statuses))).toEqual(['200']);
});

test.each([
  ['removes its caller', () => ({ rules: { a: rule('orders', '/db') } }), 403],
  ['removes its rule', () => ({ rules: { b: rule('orders', '/*') } }), 500],
  ['gives a url that has its key', ({ url }) => ({ url }), 200],
])('a request that waits for keys obeys a reload that %s', async (_, changeFor, status) => {
  const { mock, bridge, ask, mint, reload } = await start({ a: rule('orders', '/*') });
  let held = null;
  const answer = (response) => response.end(mock.bundle());
  const url = await httpServer((_, response) => (held ? held.push(response) : answer(response)));
  await reload({ url });
  held = [];
  mock.rotate();
  const waiting = ask('/a', await mint('/web'));
  // Fetches come this often only while a request waits.
  await expect.poll(() => held.length).toBeGreaterThan(3);
  await reload({ url, ...changeFor(bridge) });
  if (status !== 200) held.forEach(answer);
  expect(await waiting).toBe(status);
});

test('a reload changes the log level', async () => {
  const { auth, ask, reload } = await start({ a: rule('orders', '/*') }, launchForwardAuth);
  const quiet = reload({ 'log-level': 'error', rules: { b: rule('orders', '/*') } });
  await expect.poll(() => ask('/b', 'junk')).toBe(401);
  expect(await ask('/b', '')).toBe(401);
  await Promise.all([quiet, reload({})]);
  expect(auth.logged('config reloaded')).toMatchObject([{ rules: ['a'] }]);
  expect(auth.logged('token rejected').filter(({ rule }) => rule === 'b')).toEqual([]);
});

test('a reload that is refused leaves the log level too', async () => {
  const { auth, ask, reload } = await start({ a: rule('orders', '/*') }, launchForwardAuth);
  await reload({ 'log-level': 'error', url: 'http://127.0.0.1:1' });
  expect(await ask('/a', 'junk')).toBe(401);
  await expect.poll(() => auth.logged('token rejected')).toHaveLength(1);
});

test('the admin listener has probes, and counts verdicts with no text from a client', async () => {
  const { bridge, auth, ask, mint } = await start();
  const [token, probe] = [await mint('/web'), (path) => statusOf(auth.adminUrl + path)];
  expect([await probe('/healthz'), await probe('/readyz'), await probe('/orders')]).toEqual([
    200, 200, 404,
  ]);
  for (const target of ['/', '/', '/admin']) await ask('/shop', token, { target });
  await ask('/CLIENT', token);
  await ask('/shop', 'CLIENT');
  const metrics = await metricsOf(auth);
  expect(metrics).toMatchObject({
    'verdicts_total{site="shop",rule="orders",outcome="admitted"}': 2,
    'verdicts_total{site="shop",rule="orders",outcome="malformed"}': 1,
    'verdicts_total{site="shop",rule="orders",outcome="keys_unavailable"}': 0,
    'verdicts_total{site="shop",rule="orders-admin",outcome="not_allowed"}': 1,
    'verdicts_total{rule="",outcome="unknown_rule"}': 1,
  });
  expect(Object.keys(metrics).join()).not.toMatch(/CLIENT|web/);
  expect(metrics.keys_age_seconds).toBeLessThan(5);

  await bridge.close();
  await expect.poll(() => probe('/readyz'), { interval: 200 }).toBe(503);
  expect([await probe('/healthz'), await ask('/shop', token)]).toEqual([200, 503]);
  const later = await metricsOf(auth);
  expect(later.keys_age_seconds).toBeGreaterThanOrEqual(5);
  expect(later['verdicts_total{site="shop",rule="orders",outcome="keys_unavailable"}']).toBe(1);
});

test("a proxy's health check is never approved, logged or counted", async () => {
  const { auth, ask, mint } = await start();
  const { bridge } = await mockAndBridge();
  const withFlags = await gateOn(bridge.url, { audience: 'orders', ...ANYWHERE });
  const token = await mint('/web');
  expect([await ask('/@ping', token), await statusOf(`${withFlags.url}/@ping`)]).toEqual([
    404, 404,
  ]);
  for (const gate of [auth, withFlags]) {
    const counts = Object.entries(await metricsOf(gate)).filter(([name]) =>
      /^(verdicts|refused)/.test(name),
    );
    expect(new Set(counts.map(([, count]) => count))).toEqual(new Set([0]));
    expect(gate.logged('token rejected')).toEqual([]);
  }
});
