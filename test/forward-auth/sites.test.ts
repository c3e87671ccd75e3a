import { writeFileSync } from 'node:fs';
import { stringify } from 'smol-toml';
import { expect, test } from 'vitest';
import { gateWith } from '../support/forward-auth.js';
import { request } from '../support/http.js';
import { cli } from '../support/processes.js';
import { httpServer, metricsOf, mockAndBridge, tempFile } from '../support/setup.js';
import { ROUTES } from '../support/spellings.js';

const DOMAIN = 'spiffe://example.org';
const rule = (path) => ({ audience: 'orders', allow: [DOMAIN + path] });
const fileWith = (more) =>
  stringify({
    iss: DOMAIN,
    listen: '127.0.0.1:0',
    'admin-listen': '127.0.0.1:0',
    sites: { shop: { routes: ROUTES }, envoy: { source: 'request-line', routes: ROUTES } },
    rules: { orders: rule('/*'), 'orders-admin': rule('/admin'), 'orders-write': rule('/writer') },
    ...more,
  });

async function start() {
  const { mock, bridge } = await mockAndBridge();
  const config = tempFile(fileWith({ url: bridge.url }));
  const auth = await gateWith({ config });
  const bearer = async (path, audience = 'orders') =>
    `Bearer ${await mock.mint({ audience, spiffeId: DOMAIN + path })}`;
  async function send(path, headers, method = 'GET') {
    const answer = await request(auth.url, { path, method, headers: ['Host', 'a', ...headers] });
    return [answer.status, answer.headers['x-spiffe-id']?.replace(DOMAIN, '')].join(' ').trim();
  }
  const forwarded = (line) => {
    const [method, target] = line.split(' ');
    return ['X-Forwarded-Method', method, 'X-Forwarded-Uri', target];
  };
  const tokenLine = (token) => (token ? ['Authorization', token] : []);
  const ask = (line, token) => send('/shop', [...forwarded(line), ...tokenLine(token)]);
  // The headers say something else, and must not count.
  const askAsEnvoy = (line, token) => {
    const [method, target] = line.split(' ');
    return send(`/envoy${target}`, [...forwarded('GET /healthz'), ...tokenLine(token)], method);
  };
  return { bridge, config, auth, bearer, send, forwarded, ask, askAsEnvoy };
}

test('each source gives a request the rule of its route', async () => {
  const { bearer, ask, askAsEnvoy } = await start();
  const tokens = [undefined, await bearer('/web'), await bearer('/admin'), await bearer('/writer')];
  const expected = {
    'GET /healthz?x=/../admin': ['200', '200', '200', '200'],
    'GET /caf%C3%A9?/healthz': ['401', '200 /web', '200 /admin', '200 /writer'],
    'GET /api/v1/tenants/7/admin': ['401', '403 /web', '200 /admin', '403 /writer'],
    'POST /api/v1/orders': ['401', '403 /web', '403 /admin', '200 /writer'],
    'GET /api/v1/orders?_method=POST': ['403', '403', '403', '403'],
    'POST /api/v1/orders?method=GET': ['401', '403 /web', '403 /admin', '200 /writer'],
    'POST //api/v1/orders': ['403', '403', '403', '403'],
    'DELETE /api/v1/orders': ['403', '403', '403', '403'],
    'GET /public/..;/admin': ['403', '403', '403', '403'],
  };
  for (const asker of [ask, askAsEnvoy]) {
    for (const [line, answers] of Object.entries(expected))
      expect(await Promise.all(tokens.map((token) => asker(line, token))), line).toEqual(answers);
  }
  // Raw UTF-8, which nginx passes on.
  expect(await ask('GET /adm\xc4\xb1n', tokens[1])).toBe('403');
  expect(await ask('GET /caf\xc3\xa9', tokens[1])).toBe('200 /web');
});

test('a source that is missing or repeated gives 500, and the log gives the fix', async () => {
  const { auth, send, forwarded } = await start();
  const good = forwarded('GET /healthz');
  expect(await send('/shop/admin', good)).toBe('200');
  for (const [path, headers] of [
    ['/shop/healthz', []],
    ['/shop', good.slice(0, 2)],
    ['/shop', good.slice(2)],
    ['/shop', [...good, 'x-forwarded-uri', '/healthz']],
    ['/shop', [...good, 'X-FORWARDED-METHOD', 'GET']],
    ['/envoy', good],
    ['/envoy?/healthz', good],
  ]) {
    expect(await send(path, headers), `${path} ${headers}`).toBe('500');
  }
  // Too many headers are the client's fault, and must raise no alert.
  const withFiller = (count) => send('/shop', [...good, ...Array(count).fill(['a', 'b']).flat()]);
  expect(await withFiller(150)).toBe('200');
  // A newer Node refuses them by itself, and the executable does from about 200.
  expect(await withFiller(1000)).toBeOneOf(['400', '431']);
  await auth.printed(/"site":"shop".*set X-Forwarded-Method and X-Forwarded-Uri/);
  await auth.printed(/"site":"envoy".*after the name of the site/);
});

test('a public route needs no keys, and ignores any token', async () => {
  const { bridge, config, auth, ask, send, forwarded } = await start();
  await bridge.close();
  const withNoKeys = await gateWith({ config });
  const headers = ['Host', 'a', ...forwarded('GET /healthz')];
  expect((await request(`${withNoKeys.url}/shop`, { headers })).status).toBe(200);
  expect(await ask('GET /public/a', 'Bearer junk')).toBe('200');
  expect(await send('/shop', [...headers, 'X-Spiffe-Id', `${DOMAIN}/admin`].slice(2))).toBe('200');
  expect(auth.logged('token rejected')).toEqual([]);
});

test("one caller's refusals hide no other's, and a line has no query", async () => {
  const { auth, bearer, ask } = await start();
  const [noisy, quiet] = [await bearer('/noisy'), await bearer('/quiet')];
  const startedAt = performance.now();
  for (let count = 0; count < 205; count++)
    await ask('PUT /admin/a?SECRET', count % 41 === 40 ? quiet : noisy);
  await ask('GET /a', await bearer('/lost', 'another'));
  await ask('GET /b', `${quiet.slice(0, -4)}AAAA`);
  await auth.printed(/"code":"signature"/);

  const lines = auth.logged('token rejected');
  const of = (path) => lines.filter(({ caller }) => caller === DOMAIN + path);
  expect(of('/quiet')[0]).toMatchObject({ site: 'shop', method: 'PUT', path: '/admin/a' });
  expect(of('/lost')).toMatchObject([{ code: 'audience', rule: 'orders' }]);
  expect(of('/noisy').length).toBeLessThanOrEqual((performance.now() - startedAt) / 1000 + 1);
  expect(lines.at(-1)).not.toHaveProperty('caller');
  expect(auth.stdout).not.toContain('SECRET');
});

test('the lines of all callers have a bound, which leaves room for those with no caller', async () => {
  const { auth, bearer, ask } = await start();
  const tokens = await Promise.all([...Array(400).keys()].map((at) => bearer(`/caller-${at}`)));
  await ask('GET /', tokens[0]);
  const startedAt = performance.now();
  await Promise.all(tokens.map((token) => ask('GET /admin', token)));
  await ask('GET /last');
  await auth.printed(/"path":"\/last"/);
  const { length } = auth.logged('token rejected').filter(({ caller }) => caller);
  expect(length).toBeGreaterThanOrEqual(50);
  expect(length).toBeLessThanOrEqual(50 * Math.ceil((performance.now() - startedAt) / 1000));
});

test('metrics name the site, and hold no text of a client', async () => {
  const { auth, bearer, ask, send } = await start();
  for (const line of ['GET /CLIENT', 'GET /healthz', 'CLIENT /api/v1/orders', 'GET //CLIENT'])
    await ask(line, await bearer('/CLIENT'));
  await send('/shop/CLIENT', []);
  const metrics = await metricsOf(auth);
  expect(metrics).toMatchObject({
    'verdicts_total{site="shop",rule="orders",outcome="admitted"}': 1,
    'verdicts_total{site="shop",rule="",outcome="public"}': 1,
    'verdicts_total{site="shop",rule="",outcome="no_route"}': 1,
    'verdicts_total{site="shop",rule="",outcome="ambiguous"}': 1,
    'verdicts_total{site="shop",rule="",outcome="no_target"}': 1,
    'verdicts_total{site="envoy",rule="",outcome="no_target"}': 0,
    'verdicts_total{site="envoy",rule="orders-write",outcome="keys_unavailable"}': 0,
  });
  expect(Object.keys(metrics).join()).not.toContain('CLIENT');
});

test('a reload applies new routes, and says when it found the same bytes', async () => {
  const { bridge, config, auth, ask } = await start();
  writeFileSync(
    config,
    fileWith({ url: bridge.url, sites: { shop: { routes: { '/a': 'public' } } } }),
  );
  for (const count of [1, 2]) {
    void auth.reload();
    await auth.until(() => auth.logged('config reloaded').length === count);
    expect([await ask('GET /a'), await ask('GET /healthz')]).toEqual(['200', '403']);
    await expect.poll(() => auth.logged('the config file has not changed')).toHaveLength(count - 1);
  }
});

test('--check and --explain bind no port and ask no bridge', async () => {
  let calls = 0;
  const url = await httpServer(() => calls++);
  const config = tempFile(fileWith({ url, listen: new URL(url).host }));
  const run = (...args) => cli(['forward-auth', '--config', config, ...args]);
  const [check, ...answers] = await Promise.all([
    run('--check'),
    ...['POST /api/v1/orders/7?a', 'GET /healthz', 'PUT /api/v1/orders', 'GET /admın'].map((line) =>
      run('--explain', `shop ${line}`),
    ),
  ]);
  expect(check).toMatchObject({ code: 0, stderr: '' });
  expect(check.stdout).toMatch(/^ {2}\/admin\/\* +orders-admin \(audience orders\): .*\/admin$/m);
  expect(answers.map(({ stdout }) => stdout)).toEqual([
    `route POST /api/v1/orders/*\nrule  orders-write (audience orders): ${DOMAIN}/writer\n`,
    'route /healthz\nrule  public: anyone, with no token\n',
    'refused with 403 (no_route): this path has routes only for GET, POST\n',
    expect.stringMatching(/^refused with 403 \(ambiguous\).*may read it as "admin"/),
  ]);
  for (const mistake of ['shop /a', 'shpo GET /a']) {
    const stderr = expect.stringContaining('the sites are: shop, envoy');
    expect(await run('--explain', mistake)).toMatchObject({ code: 2, stderr });
  }
  expect(calls).toBe(0);
});

test('--check exits 2 on a bad file, and only warns of a caller from another trust domain', async () => {
  const check = (more) =>
    cli(['forward-auth', '--check', '-c', tempFile(fileWith({ url: 'https://a.test', ...more }))]);
  expect(await check({ rules: { orders: rule('/*') } })).toMatchObject({ code: 2, stdout: '' });
  expect(await check({ iss: 'spiffe://example.com' })).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^warning: the rule orders allows .* mints for example.com/),
  });
  expect(await check({ iss: 'https://keys.example.com' })).toMatchObject({ code: 0, stderr: '' });
});
