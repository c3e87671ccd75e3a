import { posix } from 'node:path';
import { unescape as decode } from 'node:querystring';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { parsePattern } from '../../src/forward-auth/patterns.js';
import { RouteTable } from '../../src/forward-auth/route-table.js';
import { ALL_PATHS, modelsOf, pattern, routeIn } from '../support/route-model.js';
import { runs, SEEDED } from '../support/setup.js';
import { ADMIN_SPELLINGS, HONEST_PATHS, ROUTES, words } from '../support/spellings.js';

function tableOf(routes) {
  const table = new RouteTable();
  // These rules admit the same callers, so no two routes conflict.
  for (const [text, name] of routes)
    table.add({ ...parsePattern(text), rule: { name, allow: new Set() } });
  return (path, method = 'GET') => {
    const route = table.match(method, path);
    return route.outcome ?? route.rule.name;
  };
}
const withOwnRules = (texts) => tableOf(texts.map((text) => [text, text]));
const shop = tableOf(Object.entries(ROUTES));

test.each([
  ['GET /admin', 'orders-admin'],
  ['PUT /admin/', 'orders-admin'],
  ['GET /admin//a;b/%2Fc', 'orders-admin'],
  ['GET /api/v1/tenants/7/admin', 'orders-admin'],
  ['GET /api/v1/tenants/admin', 'orders'],
  ['GET /healthz', 'public'],
  ['GET /public', 'public'],
  ['HEAD /api/v1/orders/7', 'orders'],
  ['POST /api/v1/orders', 'orders-write'],
  ['DELETE /api/v1/orders/7', 'no_route'],
  ['POST //api/v1/orders', 'ambiguous'],
  ['post /api/v1/orders', 'ambiguous'],
  ['CONNECT /', 'ambiguous'],
  ['GET /healthz/', 'ambiguous'],
  ['GET /healthz//', 'ambiguous'],
  ['GET /admin.css', 'ambiguous'],
  ['GET /%25252e', 'ambiguous'],
  ['GET /adm\xc4\xb1n', 'ambiguous'],
  ['GET http://a.test/healthz', 'ambiguous'],
  ['OPTIONS *', 'ambiguous'],
])('%s gives %s', (request, expected) => {
  expect(shop(...request.split(' ').reverse())).toBe(expected);
});

test('honest paths get their route, and no spelling of an admin page gets another', () => {
  expect(HONEST_PATHS.filter((path) => shop(path) !== 'orders')).toEqual([]);
  const isPlain = (path) => /^(\/api\/v1\/tenants\/7)?\/admin(\/users)?$/.test(path);
  expect(
    ADMIN_SPELLINGS.filter((path) => shop(path) !== (isPlain(path) ? 'orders-admin' : 'ambiguous')),
  ).toEqual([]);
});

test('a long run of accents is normalized in short pieces, and hides no route', () => {
  const normalize = vi.spyOn(String.prototype, 'normalize');
  const accents = '%CC%81'.repeat(5000) + '%CC%96'.repeat(5000);
  const results = [shop(`/a${accents}`), shop(`/ad${accents}min`)];
  const longest = Math.max(...normalize.mock.contexts.map((text) => text.length));
  normalize.mockRestore();
  expect([...results, longest]).toEqual(['orders', 'ambiguous', 32]);
});

test('the path decides before the method, and HEAD may have a route of its own', () => {
  const ruleOf = tableOf(
    ['GET /a/*', '/a/b', 'PUT /a/b', 'HEAD /a/*', '/', '/c/'].map((text) => [text, text]),
  );
  const requests = [['/a/b'], ['/a/b', 'PUT'], ['/a', 'HEAD'], ['/'], ['/c/'], ['/c'], ['/d']];
  expect(requests.map((each) => ruleOf(...each)).join()).toBe(
    '/a/b,PUT /a/b,HEAD /a/*,/,/c/,ambiguous,no_route',
  );
});

test('a request that fits two paths, neither more specific, is refused until it has a route', () => {
  const crossing = ['/admin/*', '/{team}/users', 'GET /a/comments/{id}', 'POST /a/{n}/labels'];
  const ruleOf = withOwnRules(crossing);
  expect(
    ['/admin/users', '/admin/a', '/ops/users', '/a/comments/7'].map((path) => ruleOf(path)),
  ).toEqual(['ambiguous', '/admin/*', '/{team}/users', 'GET /a/comments/{id}']);
  expect(ruleOf('/a/7/labels', 'POST')).toBe('POST /a/{n}/labels');
  expect(ruleOf('/a/comments/labels', 'POST')).toBe('ambiguous');
  expect(withOwnRules([...crossing, '/admin/users'])('/admin/users')).toBe('/admin/users');
});

const verbs = tableOf(
  Object.entries({
    '/*': 'staff',
    '/v1/users/*': 'admin',
    '/v1/users:search': 'search',
    '/v1/secrets/{id}': 'reader',
    '/v1/secrets/{id}:access': 'accessor',
    '/v1/secrets/{id}:setIamPolicy': 'owner',
    '/v1/secrets/root:access': 'root',
    '/v1/jobs/{id}:cancel': 'operator',
  }),
);

test.each([
  [
    'ambiguous',
    '/v1/users:batchDelete /v1/users%3AbatchDelete /v1/users(7) /v1/users!delete /v1/users=7',
  ],
  ['search', '/v1/users:search'],
  ['staff', '/v1/users-old /v1/users@example.org /v1/users+1 /v1/jobs/7 /v1/jobs/7:run'],
  ['reader', '/v1/secrets/7 /v1/secrets/sha256:abc /v1/secrets/7:other /v1/secrets/7:accessLog'],
  ['accessor', '/v1/secrets/7:access /v1/secrets/sha256:abc:access /v1/secrets/a%40b.org:access'],
  ['owner', '/v1/secrets/7:setIamPolicy'],
  ['root', '/v1/secrets/root:access'],
  [
    'ambiguous',
    '/v1/secrets/ROOT:access /v1/jobs/7%2Fa:cancel /v1/jobs/7;a:cancel /v1/jobs/7:CANCEL',
  ],
])('beside routes with verbs, %s is what %s get', (expected, paths) => {
  expect(words(paths).filter((path) => verbs(path, 'POST') !== expected)).toEqual([]);
});

test('no spelling of a listed verb falls back to the wider route', () => {
  const spellings = words(String.raw`
    7:ACCESS 7%3Aaccess 7%3aaccess 7%253Aaccess 7%EF%BC%9Aaccess 7:%61ccess 7:acce%C5%BFs 7:access.json
    7:access. 7:access;a 7:access%20 7:access%3F 7:access/ 7:access// 7:access%2F 7:access\ 7:access:
    7:access:a 7:access() :access %20:access 7:setiampolicy 7:setIamPolicy:access 7:acc%E2%80%8Bess`);
  expect(spellings.filter((each) => verbs(`/v1/secrets/${each}`) !== 'ambiguous')).toEqual([]);
});

const patterns = fc.uniqueArray(pattern, { minLength: 1, maxLength: 5 });

test('the most specific path wins, and a request is refused exactly when there is none', () => {
  let crossingTables = 0;
  fc.assert(
    fc.property(patterns, (texts) => {
      const [models, ruleOf, paths] = [modelsOf(texts), withOwnRules(texts), ALL_PATHS.slice(1)];
      const expected = paths.map((path) => routeIn(models, path));
      if (expected.includes('ambiguous')) crossingTables++;
      expect(paths.filter((path, at) => ruleOf(path) !== expected[at])).toEqual([]);
    }),
    { ...SEEDED, numRuns: runs(300) },
  );
  expect(crossingTables).toBeGreaterThan(runs(300) / 10);
});

/** What one server or another does to a path before it routes. */
const STEPS = [
  decode,
  (path) => path.toLowerCase(),
  (path) => path.toUpperCase().toLowerCase(),
  (path) => path.normalize('NFKC'),
  (path) => path.replaceAll('\\', '/'),
  (path) => path.replace(/;[^/]*/g, ''),
  (path) => path.replace(/[;?#\0].*/s, ''),
  (path) => path.replace(/\/+/g, '/'),
  (path) => path.replace(/\s*\/\s*|\s+$/g, (found) => found.trim()),
  (path) => path.replace(/[. ]+(?=\/|$)/g, ''),
  (path) => posix.normalize(path),
  (path) => (URL.canParse(path, 'http://a') ? new URL(path, 'http://a').pathname : path),
];

function readingsOf(path) {
  let readings = [path];
  for (let depth = 0; depth < 4; depth++) {
    readings = [...new Set(readings.flatMap((each) => [each, ...STEPS.map((step) => step(each))]))];
  }
  // A router drops a format such as ".json" last.
  return [...new Set(readings.flatMap((each) => [each, each.replace(/(?<=[^/])\.\w+$/, '')]))];
}

const piece = fc.constantFrom(
  ...words(String.raw`
    a i s x A %61 %2561 %C4%B1 %C5%BF %EF%BD%81 / %2f %252F \ %5c %EF%BC%8F . .. %2e .json ; ;x %3b %20 %09
    %3f %23 %00 %25 : :i :I %3Ai`),
);
const segment = fc.oneof(
  fc.constantFrom('a', 'i', 's', 'x', 'x:i'),
  fc.array(piece, { maxLength: 3 }).map((pieces) => pieces.join('')),
);
const path = fc.array(segment, { minLength: 1, maxLength: 4 }).map((all) => `/${all.join('/')}`);

test('whenever a path has a route, every reading of it has the same one', () => {
  let oddOnesAdmitted = 0;
  fc.assert(
    fc.property(patterns, fc.array(path, { minLength: 30, maxLength: 30 }), (texts, paths) => {
      const models = modelsOf(texts);
      const ruleOf = withOwnRules(texts);
      for (const each of paths.filter((one) => texts.includes(ruleOf(one)))) {
        const readings = readingsOf(each);
        if (readings.length > 1) oddOnesAdmitted++;
        const others = readings.filter((reading) => routeIn(models, reading) !== ruleOf(each));
        expect(others, each).toEqual([]);
      }
    }),
    { ...SEEDED, numRuns: runs(500) },
  );
  // Refusing everything would pass too.
  expect(oddOnesAdmitted).toBeGreaterThan(runs(500));
});
