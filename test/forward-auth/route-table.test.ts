import { posix } from 'node:path';
import { unescape as decode } from 'node:querystring';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parsePattern } from '../../src/forward-auth/patterns.js';
import { RouteTable } from '../../src/forward-auth/route-table.js';
import { SEEDED } from '../support/setup.js';
import { ADMIN_SPELLINGS, HONEST_PATHS, ROUTES, words } from '../support/spellings.js';

function tableOf(routes) {
  const table = new RouteTable();
  for (const [text, rule] of routes) table.add({ ...parsePattern(text), rule });
  return (path, method = 'GET') => {
    const route = table.match(method, path);
    return route.outcome ?? route.rule;
  };
}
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

test('the path decides before the method, and HEAD may have a route of its own', () => {
  const ruleOf = tableOf(
    ['GET /a/*', '/a/b', 'PUT /a/b', 'HEAD /a/*', '/', '/c/'].map((text) => [text, text]),
  );
  const requests = [['/a/b'], ['/a/b', 'PUT'], ['/a', 'HEAD'], ['/'], ['/c/'], ['/c'], ['/d']];
  expect(requests.map((each) => ruleOf(...each)).join()).toBe(
    '/a/b,PUT /a/b,HEAD /a/*,/,/c/,ambiguous,no_route',
  );
});

// The model: a pattern is a regex, and the more specific of two matches fewer of all short paths.
const pathsOf = (length) =>
  length === 0
    ? ['']
    : pathsOf(length - 1).flatMap((path) => [...'aisx'].map((s) => `${path}/${s}`));
const ALL_PATHS = [0, 1, 2, 3, 4].flatMap(pathsOf);
function modelOf(text) {
  const source = text.replaceAll('{p}', '[^/]+').replace('/*', '(/.*)?');
  const regex = new RegExp(`^${source}/?$`, 's');
  return { text, regex, paths: new Set(ALL_PATHS.filter((path) => regex.test(path))) };
}
const routeIn = (models, path) =>
  models.filter(({ regex }) => regex.test(path)).sort((a, b) => a.paths.size - b.paths.size)[0]
    ?.text;
const isInside = (a, b) => [...a.paths].every((path) => b.paths.has(path));
const conflict = (a, b) =>
  [...a.paths].some((path) => b.paths.has(path)) && !isInside(a, b) && !isInside(b, a);

const pattern = fc
  .tuple(fc.array(fc.constantFrom('/a', '/i', '/s', '/{p}'), { maxLength: 3 }), fc.boolean())
  .map(([segments, isOpen]) => segments.join('') + (isOpen || !segments.length ? '/*' : ''));
const patterns = fc.uniqueArray(pattern, { minLength: 1, maxLength: 5 });
const withOwnRules = (texts) => tableOf(texts.map((text) => [text, text]));
const hasConflict = (models) => models.some((a) => models.some((b) => conflict(a, b)));

test('routes are refused exactly when two conflict, and else the most specific wins', () => {
  fc.assert(
    fc.property(patterns, (texts) => {
      const models = texts.map(modelOf);
      if (hasConflict(models)) return void expect(() => withOwnRules(texts)).toThrow(/neither/);
      const [ruleOf, paths] = [withOwnRules(texts), ALL_PATHS.slice(1)];
      expect(paths.map((path) => ruleOf(path))).toEqual(
        paths.map((path) => routeIn(models, path) ?? 'no_route'),
      );
    }),
    { ...SEEDED, numRuns: 300 },
  );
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
    %3f %23 %00 %25`),
);
const segment = fc.oneof(
  fc.constantFrom('a', 'i', 's', 'x'),
  fc.array(piece, { maxLength: 3 }).map((pieces) => pieces.join('')),
);
const path = fc.array(segment, { minLength: 1, maxLength: 4 }).map((all) => `/${all.join('/')}`);

test('whenever a path has a route, every reading of it has the same one', () => {
  let oddOnesAdmitted = 0;
  fc.assert(
    fc.property(patterns, fc.array(path, { minLength: 30, maxLength: 30 }), (texts, paths) => {
      const models = texts.map(modelOf);
      fc.pre(!hasConflict(models));
      const ruleOf = withOwnRules(texts);
      for (const each of paths.filter((one) => texts.includes(ruleOf(one)))) {
        const readings = readingsOf(each);
        if (readings.length > 1) oddOnesAdmitted++;
        const others = readings.filter((reading) => routeIn(models, reading) !== ruleOf(each));
        expect(others, each).toEqual([]);
      }
    }),
    { ...SEEDED, numRuns: 500 },
  );
  // Refusing everything would pass too.
  expect(oddOnesAdmitted).toBeGreaterThan(500);
});
