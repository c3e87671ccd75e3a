import { readFileSync } from 'node:fs';
import { parse } from 'smol-toml';
import { expect, test } from 'vitest';
import { loadForwardAuthConfig } from '../../src/forward-auth/config.js';
import { ConfigError } from '../../src/index.js';
import { blocksOf, readPage } from '../support/pages.js';
import { cli, ROOT } from '../support/processes.js';
import { tempFile } from '../support/setup.js';

const SAMPLE = readFileSync(`${ROOT}config/forward-auth.toml`, 'utf8');
const ALLOW = 'allow = ["spiffe://example.org/*"]';
const ROUTE = '"/healthz" = "public"';
const load = (text, flags) => loadForwardAuthConfig({ config: tempFile(text), ...flags });

test.each([
  ['admin-listen', 'admin_listen', /"admin_listen": did you mean admin-listen\?/],
  ['iss =', 'issuer =', /"issuer": did you mean iss\?/],
  ['iss =', 'socket =', /unknown key "socket": remove it, or use one of url, iss/],
  ['[rules.orders]', '[rule.orders]', /"rule": did you mean rules\?/],
  ['[rules.orders]', '', /no such rule/],
  ['[sites.shop.routes]', 'audience = "a"', /"audience": it belongs in a rule/],
  ['[sites.shop.routes]', '', /key "\/\*": it belongs in a site/],
  ['[sites.shop.routes]', '[sites.shop]', /under \[sites.shop\]: it belongs in a site/],
  ['[sites.shop.routes]', '[sites.shop.route]', /did you mean routes\?/],
  ['[sites.shop.routes]', '[site.shop.routes]', /did you mean sites\?/],
  ['[sites.shop.routes]', '[sites.shop.example.routes]', /cannot have a dot/],
  ['[sites.shop.routes]', '[sites.a]\n[sites.b.routes]', /sites.a.routes is missing/],
  ['[sites.shop.routes]', '[sites.a]\nsource = "envoy"\n[sites.a.routes]', /"request-line"/],
  [ROUTE, 'source = "request-line"', /belongs under \[sites.NAME\]/],
  [ROUTE, '"/a" = "order"', /no such rule; did you mean "orders"\?/],
  [ROUTE, '"/a" = "Public"', /no such rule; name a \[rules.NAME\], or write "public"/],
  [ROUTE, '"/a" = true', /no such rule/],
  [ROUTE, '"get /a" = "orders"', /one method in capitals/],
  [ROUTE, '"CONNECT /a" = "orders"', /one method in capitals/],
  [ROUTE, '"example.org/a" = "orders"', /cannot name a host/],
  [ROUTE, '"/café" = "orders"', /as clients send it: caf%C3%A9/],
  [ROUTE, '"/Admin" = "orders"', /may treat "admin" and "Admin"/],
  [
    ROUTE,
    '"/{a}:get" = "orders"\n"/{a}:GET" = "orders"',
    /may treat "{name}:GET" and "{name}:get"/,
  ],
  [ROUTE, '"/a/{x}" = "orders"\n"/a/{y}" = "public"', /the same route as "\/a\/{x}"/],
  ...`/a* /*/a /** /a//b /:id /{a...} /{} /a?b /a;b /.. /a%2Fb /[a-z]+ /^a /{a}: /{a}:b:c /{a}.{b}`
    .split(' ')
    .map((path) => [
      ROUTE,
      `"${path}" = "orders"`,
      /is not valid in a route; a path has plain segments/,
    ]),
  ['[rules.orders-admin]', '[rules.public]', /also a rule; rename the rule/],
  ['[rules.orders]', '[rules]', /rules.audience = "orders": write a section/],
  ['[rules.orders]', '[[rules.orders]]', /rules.orders = .*write a section/],
  ['[rules.orders]', '[rules."a/b"]', /rule name "a\/b": use only/],
  ['[rules.orders]', '[rules.orders.v2]', /"v2" under \[rules.orders\].*cannot have a dot/],
  ['[rules.orders-admin]', '[rules.orders]', /not valid TOML at line/],
  [/\[rules.*/s, '', /no rule: write a section/],
  [/^url.*/m, '', /url is missing.*write url = /],
  [/^iss.*/m, '', /iss is missing/],
  [/^listen.*/m, '', /listen is missing/],
  ['https://keys', 'keys', /url = .*write an http/],
  ['iss = "spiffe://example.org"', 'iss = "signer"', /iss = "signer".*never its name/],
  ['"127.0.0.1:8222"', '8222', /listen = 8222.*IP address/],
  ['8223', '8222', /admin-listen is the same as listen/],
  ['audience = "orders"', '', /rules.orders.audience is missing/],
  ['audience = "orders"', 'audience = ["a", "b"]', /rules.orders.audience = .*one name/],
  ['audience = "orders"', 'audience = " "', /audience = .*empty/],
  [ALLOW, '', /rules.orders.allow is missing.*any audience/],
  [ALLOW, 'alow = []', /did you mean allow\?/],
  [ALLOW, `${ALLOW}\nlog-level = "warn"`, /it belongs at the top/],
  [ALLOW, 'allow = "spiffe://example.org/*"', /write a list/],
  ...[
    '*',
    'spiffe://*',
    'spiffe://*/*',
    'spiffe://a/*/b',
    'spiffe://a/b*',
    'spiffe://a/*/*',
    1,
  ].map((entry) => [
    ALLOW,
    `allow = [${JSON.stringify(entry)}]`,
    /allow\[0\] = .*no other pattern/,
  ]),
])('with %s as %s, the error has the cause and the fix', (before, after, message) => {
  function loading() {
    try {
      load(SAMPLE.replace(before, after));
    } catch (error) {
      throw error.errors?.[0] ?? error;
    }
  }
  expect(loading).toThrow(ConfigError);
  expect(loading).toThrow(message);
});

test('a flag beats the file, whose value is still checked', () => {
  const flags = { listen: '127.0.0.1:8224' };
  expect(load(SAMPLE, flags)).toMatchObject({
    listen: { port: 8224 },
    adminListen: { port: 8223 },
  });
  expect(() => load(SAMPLE.replace(':8222', ''), flags)).toThrow(/^listen = /);
});

test('a file as Windows saves it has the same rules', () => {
  const saved = `\ufeff${SAMPLE.replaceAll('\n', '\r\n')}`;
  expect(load(saved).policy).toEqual(load(SAMPLE).policy);
});

test('a bad file exits 2 with one line', async () => {
  expect(await cli(['forward-auth', '--config', tempFile(`port = 1\n${SAMPLE}`)])).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(/^error: unknown key "port".*\n$/),
  });
});

test('a file with no site is an error, whose lines give each rule a site of its name', async () => {
  const text = SAMPLE.replace(/^\[sites[^[]*/m, '');
  const { code, stderr } = await cli(['forward-auth', '--config', tempFile(text)]);
  const [message, ...lines] = stderr.split('\n');
  expect([code, message]).toEqual([2, expect.stringMatching(/^error: .* has no site/)]);
  const { sites } = load(text + lines.join('\n')).policy;
  expect([...sites].map(([name, { table }]) => [name, table.match('PUT', '/a').rule.name])).toEqual(
    [
      ['orders', 'orders'],
      ['orders-admin', 'orders-admin'],
    ],
  );
});

test("the page's file has the settings and routes of the sample", () => {
  const [page, sample] = [blocksOf(readPage('forward-auth.md'), 'toml')[0], SAMPLE].map((text) =>
    parse(text),
  );
  expect(page).toEqual({ ...sample, 'log-level': 'info' });
});

test('check sends a file of rules to --check', async () => {
  expect(await cli(['check', '--config', `${ROOT}config/forward-auth.toml`])).toMatchObject({
    code: 2,
    stdout: expect.stringContaining('forward-auth --config FILE --check'),
  });
});

test('--check reports every bad route of every site at once', async () => {
  const text = `${SAMPLE.replace(ROUTE, '"/a*" = "orders"\n"/b" = "order"')}[sites.other.routes]\n"c" = "orders"`;
  const { code, stderr } = await cli(['forward-auth', '--check', '--config', tempFile(text)]);
  expect(code).toBe(2);
  expect(stderr.trim().split('\n')).toEqual([
    expect.stringMatching(/^error: sites.shop.routes."\/a\*".*not valid in a route/),
    expect.stringMatching(/^error: sites.shop.routes."\/b".*no such rule/),
    expect.stringMatching(/^error: sites.other.routes."c".*start the path/),
  ]);
  // A refused reload logs this.
  expect(() => load(text)).toThrow(/^3 routes are bad.*the first is sites.shop.routes."\/a\*"/);
});
