// Routes, second sites, gRPC and the backup, through each proxy that asks forward-auth.
import { promisify } from 'node:util';
import * as grpc from '@grpc/grpc-js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { request, statusOf, tally } from '../../support/http.js';
import { ADMIN_SPELLINGS, HONEST_PATHS } from '../../support/spellings.js';
import { ADMIN, send, WEB } from './faults.js';
import { EXT_AUTHZ, kindOf, NEWEST, PROXIES } from './proxies.js';
import { bearer, startGate, startSite } from './site.js';

/** What turns the example into two sites: a copy of its lines for the site, with another name. */
const copy = (from, to, changes) => (text) => {
  const lines = text.slice(text.indexOf(from), to ? text.indexOf(to) : undefined);
  const renamed = Object.entries({ shop: 'bills', ...changes }).reduce(
    (all, pair) => all.replaceAll(...pair),
    lines,
  );
  return { [lines]: `${lines}${renamed}` };
};
const SECOND_SITE = {
  nginx: [copy('server {', '', { 'listen 8000;': 'listen 8000; server_name bills.test;' })],
  Caddy: [copy(':8000 {', '', { ':8000': 'http://bills.test:8000' })],
  HAProxy: [
    copy('backend shop from', ''),
    () => ({ default_backend: 'use_backend bills if { hdr(host) bills.test }\ndefault_backend' }),
  ],
  Traefik: [
    copy('    shop:\n      rule', '  middlewares:\n', { 'PathPrefix(`/`)': 'Host(`bills.test`)' }),
    copy('    shop:\n      forwardAuth', '  services:'),
    copy('    shop:\n      loadBalancer', ''),
  ],
  [EXT_AUTHZ]: [
    copy(`${' '.repeat(20)}- name: shop`, `${' '.repeat(16)}http_filters`, { '"*"': 'bills.test' }),
  ],
};

/** The status, and then the callers that the service saw. */
async function outcome(site, path, token, options) {
  const { status, reached } = await send(
    site,
    path,
    token ? ['Authorization', token] : [],
    options,
  );
  return [status, ...reached.map((seen) => seen.callers())];
}

test.for(['nginx', 'nginx (newest)'])(
  '%s tells the service the host and the client',
  async (name, context) => {
    const site = await startSite(name, context, { isBusy: false });
    async function seenWith(path, host) {
      await statusOf(site.url, { path, headers: { host, authorization: site.web } });
      return site.service
        .take()
        .flatMap((seen) => ['Host', 'X-Forwarded-For'].flatMap(seen.valuesOf));
    }
    expect(await seenWith('/a', 'shop.test')).toEqual(['shop.test', '127.0.0.1']);
    expect(await seenWith('/a', 'shop.test:8000')).toEqual(['shop.test:8000', '127.0.0.1']);
    // nginx has judged this as shop.test's.
    expect(await seenWith('http://shop.test/a', 'bills.test')).not.toContain('bills.test');
  },
);

describe.each([...PROXIES, ...NEWEST])('%s', (name) => {
  const start = (context, options) => startSite(name, context, { isBusy: false, ...options });

  test('each route has its rule, and no spelling gets a wider one', async (context) => {
    const site = await start(context);
    const outcomes = async (path, method) => [
      await outcome(site, path, undefined, { method }),
      await outcome(site, path, site.web, { method }),
      await outcome(site, path, site.admin, { method }),
    ];
    for (const path of ['/healthz', '/healthz?full', '/public/a%2Fb'])
      expect(await outcomes(path), path).toEqual(Array(3).fill([200, []]));
    for (const path of [...HONEST_PATHS, '/a?next=/../admin'])
      expect(await outcomes(path), path).toEqual([[401], [200, [WEB]], [200, [ADMIN]]]);
    expect(await outcomes('/api/v1/tenants/7/admin')).toEqual([[401], [403], [200, [ADMIN]]]);
    expect(await outcomes('/api/v1/orders', 'POST')).toEqual([[401], [200, [WEB]], [403]]);
    expect(await outcomes('/api/v1/orders', 'DELETE')).toEqual([[403], [403], [403]]);
    // The gate sees these only if the guard hands it the query.
    for (const query of ['_method=GET', 'a=1&%5Fmethod=DELETE', 'a=1;_method=GET'])
      expect(await outcomes(`/api/v1/orders?${query}`, 'POST'), query).toEqual([
        [403],
        [403],
        [403],
      ]);
    expect(await outcomes('/api/v1/orders?method=GET', 'POST')).toEqual([
      [401],
      [200, [WEB]],
      [403],
    ]);

    const headers = { host: 'app.example.org', authorization: site.web };
    for (const path of ADMIN_SPELLINGS) await statusOf(site.url, { path, headers });
    expect(site.service.take().map(({ path }) => path)).toEqual([]);
  });

  test('the service gets the path that was judged, whatever form the target has', async (context) => {
    const site = await start(context);
    const targets = [
      ['http:http://a.test/admin', 'a.test'],
      ['http://a.test?x=/healthz', 'a.test?x='],
      ['http:orders', 'a.test'],
      ['http:/admin', 'a.test'],
      ['http://a.test/admin', 'a.test'],
      ['http://a.test//admin', 'a.test'],
      ['http://a.test#/healthz', 'a.test#'],
    ];
    for (const [path, host] of targets) {
      await statusOf(site.url, { path, headers: { host } });
      expect(
        site.service.take().filter((seen) => seen.path !== '/healthz'),
        path,
      ).toEqual([]);
      await statusOf(site.url, { path, headers: { host, authorization: site.web } });
      expect(
        site.service.take().filter((seen) => seen.path.includes('admin')),
        path,
      ).toEqual([]);
    }
  });

  test('a second site has its own routes', async (context) => {
    const site = await start(context, { change: SECOND_SITE[kindOf(name)] });
    const tokens = [undefined, site.admin, await bearer(ADMIN, 'billing')];
    const statuses = (host, path) =>
      Promise.all(
        tokens.map((authorization) =>
          statusOf(site.url + path, { headers: { host, ...(authorization && { authorization }) } }),
        ),
      );
    expect(await statuses('shop.test', '/admin')).toEqual([401, 200, 401]);
    expect(await statuses('shop.test', '/healthz')).toEqual([200, 200, 200]);
    expect(await statuses('bills.test', '/healthz')).toEqual([401, 401, 200]);
  });

  test('gRPC passes with its caller, and only with a token', async (context) => {
    const same = (bytes) => bytes;
    const method = {
      path: '/pkg.Service/Method',
      requestDeserialize: same,
      responseSerialize: same,
    };
    const server = new grpc.Server();
    const whoAmI = ({ metadata }, done) =>
      done(null, Buffer.from(`${metadata.get('x-spiffe-id')}`));
    server.addService({ whoAmI: method }, { whoAmI });
    const bind = promisify(server.bindAsync.bind(server));
    const port = await bind('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
    onTestFinished(() => server.forceShutdown());

    const site = await start(context, {
      protocol: 'HTTP/2',
      service: { url: `http://127.0.0.1:${port}` },
      change: kindOf(name) === 'nginx' ? { 'listen 8000': 'listen 8000 http2' } : {},
    });
    const options = { 'grpc.enable_http_proxy': 0 };
    const client = new grpc.Client(
      new URL(site.url).host,
      grpc.credentials.createInsecure(),
      options,
    );
    onTestFinished(() => client.close());
    const call = (headers) =>
      promisify(client.makeUnaryRequest.bind(client))(
        method.path,
        same,
        same,
        Buffer.from('a'),
        grpc.Metadata.fromHttp2Headers(headers),
      ).then(String, ({ code }) => grpc.status[code]);
    expect(await call({ authorization: site.web, 'x-spiffe-id': ADMIN })).toBe(WEB);
    expect(await call({ 'x-spiffe-id': ADMIN })).toBe('UNAUTHENTICATED');
  });

  test('the backup answers while the first instance is frozen, or restarts', async (context) => {
    const gates = await Promise.all([startGate(), startGate()]);
    const site = await start(context, { gates: { auth: gates[0].url, backup: gates[1].url } });
    const headers = { host: 'app.example.org', authorization: site.web };
    const ask = (method) =>
      // Far below what each proxy would wait by default.
      statusOf(site.url, { method, headers, signal: AbortSignal.timeout(9000) });

    let isRestarting = true;
    const statuses = [];
    const clients = ['GET', 'POST'].map(async (method) => {
      while (isRestarting) statuses.push(await ask(method));
    });
    try {
      for (const [at, gate] of gates.entries()) {
        await gate.stop();
        gates[at] = await startGate({ listen: new URL(gate.url).host });
      }
    } finally {
      isRestarting = false;
    }
    await Promise.all(clients);
    expect(Object.keys(tally(statuses))).toEqual(['200']);

    gates[0].child.kill('SIGSTOP');
    const startedAt = performance.now();
    const methods = Array.from({ length: 20 }, (_, at) => (at % 2 ? 'GET' : 'POST'));
    const [refused, ...answers] = await Promise.all([
      request(site.url, { headers: { host: headers.host } }),
      ...methods.map(ask),
    ]);
    console.log(`${name}: a frozen gate cost ${Math.round(performance.now() - startedAt)} ms`);
    expect([refused.status, tally(answers)]).toEqual([401, { 200: 20 }]);
  });
});
