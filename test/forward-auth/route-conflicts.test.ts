import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { parse, stringify } from 'smol-toml';
import { expect, test } from 'vitest';
import { describePolicy } from '../../src/forward-auth/explain.js';
import { policyOf } from '../../src/forward-auth/policy-file.js';
import { lineOf } from '../../src/forward-auth/route-node.js';
import { findRouteProblems } from '../../src/forward-auth/route-warnings.js';
import { launchForwardAuth } from '../support/forward-auth.js';
import { cli } from '../support/processes.js';
import { ALL_PATHS, modelsOf, pattern, routeIn } from '../support/route-model.js';
import { runs, SEEDED, tempFile } from '../support/setup.js';
import { words } from '../support/spellings.js';

const iss = 'spiffe://example.org';
const rule = (...paths) => ({ audience: 'api', allow: paths.map((path) => iss + path) });
const rules = {
  all: rule('/*'),
  read: rule('/reader'),
  write: rule('/ci/*'),
  release: rule('/ci/release/*', '/ci/nightly'),
  admin: rule('/admin'),
  many: rule('/a', '/b', '/c', '/d', '/e'),
};
const fileWith = (routes) => ({ rules, sites: { shop: { routes } } });
const siteOf = (routes) => policyOf(fileWith(routes), iss).sites.get('shop');
const linesIn = (text) => text.match(/"[^"]*" = "\w+"(?= to admit)/g);
const warningsOf = (routes) => findRouteProblems(siteOf(routes));
function match(routes, request) {
  const [method, path, query] = request.split(/[ ?]/);
  return siteOf(routes).table.match(method, path, query);
}
const resultOf = (route) => route.outcome ?? route.rule?.name ?? 'public';
const OVERRIDE = { 'DELETE /v2/*': 'admin', '/v2/team/*': 'write' };
const HEALTH = { '/*': 'public', '/admin/': 'admin', '/admin/health': 'public' };

// biome-ignore format: one case a line
test.each([
  [{ '/*': 'read', '/admin': 'admin' }, 'GET /admin/users', '/admin/*', 'admin read'],
  [HEALTH, 'DELETE /admin/users', '/admin/*', 'admin public'],
  [HEALTH, 'GET /admin/health/a', '/admin/*', 'admin public'],
  [{ '/a/*': 'all', '/a/{id}/keys': 'admin' }, 'PUT /a/7/keys/1', '/a/{id}/keys/*', 'admin all'],
  [{ '/{team}/*': 'all', '/admin': 'admin' }, 'GET /admin/users', '/admin/*', 'admin all'],
  [{ '/a/*': 'all', '/{b}/keys': 'admin' }, 'GET /a/keys/1', '/a/keys/*', 'admin all'],
  [{ 'GET /*': 'all', 'GET /a': 'admin' }, 'HEAD /a/b', 'GET /a/*', 'admin all'],
  [{ 'GET /a/*': 'admin', '/a/*': 'write', '/a/b/*': 'all' }, 'GET /a/b', 'GET /a/b/*', 'all admin'],
  [OVERRIDE, 'DELETE /v2/team/x', 'DELETE /v2/team/*', 'write admin'],
  [{ ...OVERRIDE, '/v2/*': 'write', 'GET /v2/*': 'all' }, 'DELETE /v2/team', 'DELETE /v2/team/*', 'write admin'],
  [{ ...OVERRIDE, 'DELETE /*': 'release' }, 'DELETE /v2/team/x', 'DELETE /v2/team/*', 'write admin'],
  [{ 'POST /*': 'write', '/admin/*': 'admin' }, 'POST /admin/a', 'POST /admin/*', 'admin write'],
  [{ 'PUT /{a}/*': 'admin', '/b/{c}': 'public' }, 'PUT /b/c', 'PUT /b/{c}', 'public admin'],
  [{ 'POST /{id}': 'release', '/{id}:run': 'write' }, 'POST /7:run', 'POST /{id}:run', 'write release'],
  [{ 'GET /a/*': 'admin', '/a/b/*': 'write' }, 'HEAD /a/b', 'GET /a/b/*', 'write admin'],
  [{ 'GET /a/*': 'admin', '/a/*': 'write', '/a/b/*': 'write' }, 'GET /a/b', 'GET /a/b/*', 'write admin'],
])('%o refuses %s, until %s has one of the rules %s', (routes, request, settling, names) => {
  const { outcome, cause } = match(routes, request);
  const lines = words(names).map((name) => `"${settling}" = "${name}"`);
  expect([outcome, linesIn(cause)]).toEqual(['ambiguous', lines]);
  expect(warningsOf(routes).map(({ fix }) => linesIn(fix))).toEqual([lines]);
  for (const name of words(names)) {
    const settled = { ...routes, [settling]: name };
    expect([resultOf(match(settled, request)), warningsOf(settled)]).toEqual([name, []]);
  }
});

test('the advice says whom each line admits, and names only a few callers', () => {
  expect(match({ 'POST /*': 'many', '/admin/*': 'admin' }, 'POST /admin').cause).toContain(
    `add "POST /admin/*" = "admin" to admit ${iss}/admin, or "POST /admin/*" = "many" to admit ${iss}/a, ${iss}/b, ${iss}/c and 2 more`,
  );
  expect(match({ '/*': 'public', 'POST /a': 'admin' }, 'POST /a/b').cause).toMatch(
    /"POST \/a\/\*" = "admin" .* "\/a\/\*" = "public" to admit anyone; that path then decides every method/,
  );
});

test.each([
  [OVERRIDE, 'PUT /v2/team/x', 'write'],
  [{ '/*': 'all', 'POST /a': 'admin' }, 'GET /a/b', 'all'],
  [{ '/*': 'write', 'GET /*': 'all', '/a': 'write' }, 'PUT /a/b', 'write'],
  [HEALTH, 'GET /admin/health', 'public'],
])('%o refuses other requests, but serves %s', (routes, request, expected) => {
  expect(resultOf(match(routes, request))).toBe(expected);
  expect(warningsOf(routes)).toHaveLength(1);
});

test.each([
  [{ 'DELETE /v2/*': 'write', '/v2/team/*': 'release' }, 'DELETE /v2/team/x', 'release'],
  [{ 'GET /a/*': 'read', '/a/*': 'write', '/a/b/*': 'admin' }, 'GET /a/b', 'admin'],
  [{ 'OPTIONS /*': 'public', '/a/*': 'all' }, 'OPTIONS /a', 'all'],
  [{ ...OVERRIDE, 'DELETE /v2/*': 'write', 'DELETE /*': 'admin' }, 'DELETE /v2/team', 'write'],
  [{ 'DELETE /a/*': 'admin', '/a/*': 'write' }, 'PUT /a/b', 'write'],
  [{ 'DELETE /a': 'admin', '/a/*': 'write' }, 'DELETE /a/b', 'write'],
  [{ '/*': 'all', '/': 'admin' }, 'GET /a', 'all'],
  [{ '/*': 'admin', '/healthz': 'public' }, 'GET /healthz/a', 'admin'],
  [{ '/*': 'all', '/admin': 'admin', '/admin/{page}/*': 'read' }, 'GET /admin/a', 'read'],
  [{ 'GET /*': 'read', '/docs/*': 'public' }, 'GET /docs/a', 'public'],
  [{ 'HEAD /*': 'read', '/docs/*': 'public' }, 'HEAD /docs/a', 'public'],
  [{ '/users/': 'all', '/admin/': 'admin' }, 'GET /admin/a', 'no_route'],
])('%o has no conflict, and %s gives %s', (routes, request, expected) => {
  expect([resultOf(match(routes, request)), warningsOf(routes)]).toEqual([expected, []]);
});

test('the commonest table is served, whatever its lists of callers', () => {
  const routes = { 'GET /*': 'r', '/*': 'w', '/admin/*': 'a', 'GET /healthz': 'public' };
  const requests = ['GET /a', 'PUT /a', 'GET /admin', 'HEAD /admin/a', 'PUT /admin/a'];
  requests.push('HEAD /healthz', 'GET /healthz/a', 'PUT /healthz/a');
  const lists = [rules.all, rules.read, rules.write, rules.release, rule()];
  for (const [r, w, a] of lists.flatMap((r) => lists.flatMap((w) => lists.map((a) => [r, w, a])))) {
    const site = policyOf({ ...fileWith(routes), rules: { r, w, a } }, iss).sites.get('shop');
    const results = requests.map((request) => resultOf(site.table.match(...words(request))));
    expect([results.join(' '), findRouteProblems(site)]).toEqual(['r w a a a public r w', []]);
  }
});

const ORDERS = { '/orders/*': 'write', 'DELETE /orders/*': 'admin', 'POST /carts': 'write' };

test('a _method parameter, in any spelling, may not lead to another rule', () => {
  const queries = words(`
    _method=DELETE _method=delete _METHOD=Delete a=1&_method=DELETE&b a=1;_method=DELETE %5Fmethod=DELETE
    _%6dethod=%44ELETE %255fmethod=DELETE _method=PUT&_method=DELETE _method=DELETE&_method=PUT .method=DELETE
    +_method=DELETE %20.method=DELETE _method[]=DELETE _method%5B0%5D=DELETE [_method]=DELETE _method%00a=DELETE
    _method=+DELETE%0a _method=DELETE#a _method=%EF%BC%A4ELETE`);
  const resultWith = (query) => resultOf(match(ORDERS, `POST /orders/7?${query}`));
  expect(queries.filter((query) => resultWith(query) !== 'ambiguous')).toEqual([]);
  const harmless = words(`
    method=DELETE payment_method=DELETE payment.method=DELETE _method_id=DELETE _methods=DELETE q=_method=DELETE
    next=%2F%3Fa%26_method%3DDELETE _method _method= _method=PUT _method=post a=%zz`);
  expect(harmless.filter((query) => resultWith(query) !== 'write')).toEqual([]);

  expect(match(ORDERS, 'POST /orders/7?_method=DELETE').cause).toContain(
    'send "DELETE" itself, which has the route "DELETE /orders/*" = "admin"',
  );
  expect(match(ORDERS, 'POST /carts?_method=PUT').cause).toMatch(/_method.*routes only for POST/);
  expect(match(OVERRIDE, 'POST /v2/team?_method=DELETE').cause).toMatch(/_method.*add "DELETE/);
});

// The model. Its rules admit these callers, and a public route admits a stranger too.
const CALLERS = { public: 'rwas', all: 'rwa', read: 'r', write: 'w', admin: 'a' };
const admitsMore = (route, other) =>
  [...CALLERS[route.name]].some((caller) => !CALLERS[other.name].includes(caller));

function modelResults(routes) {
  const parsed = Object.entries(routes).map(([text, name]) => {
    const [path, method] = words(text).reverse();
    return { path, method, name };
  });
  const paths = [...new Set(parsed.map(({ path }) => path))];
  const models = modelsOf(paths);
  const isWider = (path, other) => models.find(({ text }) => text === other).wider.includes(path);
  const routeAt = (path, method) =>
    [method, method === 'HEAD' && 'GET', undefined]
      .map((each) => parsed.find((route) => route.path === path && route.method === each))
      .find(Boolean);
  const closest = (url, method, isWanted) => {
    const found = models
      .filter(({ regex }) => regex.test(url))
      .flatMap(({ text }) => routeAt(text, method) ?? [])
      .filter(isWanted);
    return found.filter((a) => !found.some((b) => a !== b && isWider(a.path, b.path)));
  };
  const depthOf = (path) => path.replace('/*', '').split('/').length - 1;
  const liesIn = (path, prefix) =>
    new RegExp(`^${prefix.replaceAll('{p}', '[^/]+')}$`).test(path.replace('/*', ''));

  return (method, url) => {
    const path = routeIn(models, url);
    if (!paths.includes(path)) return path;
    const route = routeAt(path, method);
    if (!route) return 'no_route';
    const isRead = ['GET', 'HEAD'].includes(method);
    const keepsReads = (named) =>
      route.name === 'public' ||
      (![undefined, route.name].includes(routeAt(named.path)?.name) &&
        (named.path === '/*' || admitsMore(named, route)));
    const overridden = closest(url, method, (each) => each.method && !route.method).filter(
      (named) => !(isRead && keepsReads(named)),
    );
    const parents = [...url.matchAll(/(?<=.)\//g)].flatMap(({ index }) =>
      closest(
        url.slice(0, index),
        method,
        (exact) =>
          !exact.path.endsWith('*') &&
          path.endsWith('*') &&
          depthOf(path) <= depthOf(exact.path) &&
          !liesIn(path, exact.path),
      ),
    );
    const isRefused = [...overridden, ...parents].some((other) => admitsMore(route, other));
    return isRefused ? 'conflict' : route.name;
  };
}

const tables = fc.dictionary(
  fc
    .tuple(fc.constantFrom('', '', 'GET ', 'DELETE '), fc.oneof(pattern, fc.constant('/*')))
    .map((parts) => parts.join('')),
  fc.constantFrom(...Object.keys(CALLERS)),
  { minKeys: 2, maxKeys: 5, noNullPrototype: true },
);
const REQUESTS = ALL_PATHS.slice(1).flatMap((url) =>
  ['GET', 'HEAD', 'DELETE', 'PUT'].map((method) => [method, url]),
);

test('exactly the conflicts are refused, each is warned of, and each advised line is taken', () => {
  let tablesWithConflicts = 0;
  fc.assert(
    fc.property(tables, (routes) => {
      const [{ table }, expected, causes] = [siteOf(routes), modelResults(routes), new Map()];
      const wrong = REQUESTS.filter((request) => {
        const route = table.match(...request);
        const isConflict = route.cause?.includes(' to admit ');
        if (isConflict) causes.set(route.cause, request);
        return (isConflict ? 'conflict' : resultOf(route)) !== expected(...request);
      });
      expect(wrong).toEqual([]);

      const warnings = warningsOf(routes).map(
        ({ cause, fix }) => `${cause.split('since ')[1]}; ${fix}`,
      );
      expect(warnings.sort()).toEqual([...causes.keys()].sort());
      for (const [cause, request] of causes) {
        for (const line of linesIn(cause)) {
          const route = siteOf({ ...routes, ...parse(line) }).table.match(...request);
          expect(route.cause ?? lineOf(route)).toBe(line);
        }
      }
      if (causes.size > 0) tablesWithConflicts++;
    }),
    { ...SEEDED, numRuns: runs(150) },
  );
  expect(tablesWithConflicts).toBeGreaterThan(runs(150) / 10);
});

test('the listing says where other methods are shut', () => {
  const routes = { 'GET /*': 'read', '/*': 'write', 'DELETE /a': 'admin' };
  const lines = describePolicy(policyOf(fileWith(routes), iss));
  expect(lines.filter((line) => line.includes('unlisted methods get 403'))).toEqual([
    expect.stringContaining('DELETE /a'),
  ]);
});

test('--check, the start and a reload all warn', async () => {
  const top = { url: 'http://127.0.0.1:1', iss, listen: '127.0.0.1:0' };
  const config = tempFile(stringify({ ...top, ...fileWith(OVERRIDE) }));
  expect(await cli(['forward-auth', '--check', '--config', config])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(
      /^warning: .*take DELETE from "DELETE \/v2\/\*".*add "DELETE \/v2\/team/,
    ),
  });
  const explained = await cli([
    'forward-auth',
    '-c',
    config,
    '--explain',
    'shop PUT /v2/team?_method=DELETE',
  ]);
  expect(explained.stdout).toMatch(/^refused with 403 \(ambiguous\).*add "DELETE \/v2\/team/);
  const auth = await launchForwardAuth({ config });
  writeFileSync(config, stringify({ ...top, ...fileWith({ '/*': 'all', '/admin/': 'admin' }) }));
  auth.child.kill('SIGHUP');
  await expect
    .poll(() => auth.logged('a setting looks wrong').map(({ fix }) => fix))
    .toEqual([
      expect.stringContaining('"DELETE /v2/team/*"'),
      expect.stringContaining('"/admin/*"'),
    ]);
});
