import { writeFileSync } from 'node:fs';
import { parse, stringify } from 'smol-toml';
import { expect, test } from 'vitest';
import { describePolicy } from '../../src/forward-auth/explain.js';
import { policyOf } from '../../src/forward-auth/policy-file.js';
import { findRouteProblems } from '../../src/forward-auth/route-warnings.js';
import { launchForwardAuth } from '../support/forward-auth.js';
import { cli } from '../support/processes.js';
import { tempFile } from '../support/setup.js';

const iss = 'spiffe://example.org';
const rule = (...paths) => ({ audience: 'api', allow: paths.map((path) => iss + path) });
const rules = {
  all: rule('/*'),
  read: rule('/reader'),
  write: rule('/ci/*'),
  release: rule('/ci/release/*', '/ci/nightly'),
  admin: rule('/admin'),
};
const fileWith = (routes) => ({ rules, sites: { shop: { routes } } });
const linesToAdd = (routes) =>
  findRouteProblems(policyOf(fileWith(routes), iss).sites.get('shop')).map(
    ({ fix }) => /add (".*" = "\w+")/.exec(fix)[1],
  );
const OVERRIDE = { 'DELETE /v2/*': 'admin', '/v2/team/*': 'write' };

test.each([
  [OVERRIDE, '"DELETE /v2/team/*" = "admin"'],
  [{ ...OVERRIDE, '/v2/*': 'write', 'GET /v2/*': 'all' }, '"DELETE /v2/team/*" = "admin"'],
  [{ ...OVERRIDE, 'DELETE /*': 'release' }, '"DELETE /v2/team/*" = "admin"'],
  [{ 'PUT /{a}/*': 'admin', '/b/*': 'write' }, '"PUT /b/*" = "admin"'],
  [{ 'PUT /{a}/*': 'admin', '/b/{c}': 'public' }, '"PUT /b/{c}" = "admin"'],
  [{ 'POST /{id}': 'release', '/{id}:run': 'write' }, '"POST /{id}:run" = "release"'],
  [{ 'GET /a/*': 'admin', '/a/b': 'write' }, '"GET /a/b" = "admin"'],
  [{ 'GET /a/*': 'admin', '/a/*': 'write', '/a/b': 'write' }, '"GET /a/b" = "admin"'],
  [{ '/*': 'all', '/admin/': 'admin' }, '"/admin/*" = "admin"'],
  [{ '/a/*': 'all', 'POST /a/{b}/': 'admin' }, '"POST /a/{b}/*" = "admin"'],
])('%o draws a warning, which the line %s ends', (routes, line) => {
  expect(linesToAdd(routes)).toEqual([line]);
  expect(linesToAdd({ ...routes, ...parse(line) })).toEqual([]);
});

test.each([
  { 'GET /*': 'read', '/*': 'write', '/admin/*': 'admin', 'GET /healthz': 'public' },
  { 'GET /*': 'all', '/*': 'write', '/admin/*': 'admin', 'GET /healthz': 'public' },
  { 'DELETE /v2/*': 'write', '/v2/team/*': 'release' },
  { 'OPTIONS /*': 'public', '/a/*': 'all' },
  { ...OVERRIDE, 'DELETE /v2/*': 'write', 'DELETE /*': 'admin' },
  { 'DELETE /a/*': 'admin', '/a/*': 'write' },
  { 'DELETE /a': 'admin', '/a/*': 'write' },
  { '/*': 'all', '/': 'public' },
  { '/*': 'all', '/admin/': 'admin', '/admin/users': 'admin' },
  { '/users/': 'all', '/admin/': 'admin' },
])('%o draws none', (routes) => {
  expect(linesToAdd(routes)).toEqual([]);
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
      /^warning: .*overrides "DELETE \/v2\/\*".*add "DELETE \/v2\/team/,
    ),
  });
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
