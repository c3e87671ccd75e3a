import { expect, test } from 'vitest';
import { writeCertificate } from '../../support/certificates.js';
import { freePort, request } from '../../support/http.js';
import { cli } from '../../support/processes.js';
import { httpServer, preloading, tempDir } from '../../support/setup.js';
import { objectionsTo, only, testGateway } from './small-gateway.js';

const STEPS =
  'genuine no-token signature audience expired forged caller-header new-key dropped-key outage'.split(
    ' ',
  );

test("a sound gateway gets no warning, and the production bridge's variables do not count", async () => {
  const proxied = [];
  const proxy = await httpServer(({ url }, response) => response.end(proxied.push(url) && ''));
  const env = {
    BASIL_JWKS_BRIDGE_CONFIG: '/absent.toml',
    HTTP_PROXY: proxy,
    NODE_USE_ENV_PROXY: '1',
  };
  const { code, ok, steps, stderr, listen } = await testGateway({}, [], { env });
  expect(steps.map(({ name, status }) => `${status} ${name}`)).toEqual(
    STEPS.map((name) => `ok ${name}`),
  );
  expect([code, ok, proxied]).toEqual([0, true, []]);
  expect(steps.at(-1).detail).toContain('good ones were rejected');
  expect(stderr).toContain(`http://${listen}/jwks.json, expect the iss spiffe://example.org`);
});

test('it serves TLS and another iss, and a page that lists every header draws no false alarm', async () => {
  const [tls, iss] = [writeCertificate(tempDir()), 'https://keys.example.org'];
  const flags = [
    '--tls-cert-file',
    tls['cert-file'],
    '--tls-key-file',
    tls['key-file'],
    '--iss',
    iss,
  ];
  const page = (sub, headers) => JSON.stringify({ ...headers, caller: sub });
  flags.push(...only('caller-header'));
  const { steps } = await testGateway({ iss, page }, flags, { scheme: 'https' });
  expect(steps.filter(({ status }) => status === 'ok')).toMatchObject([
    { name: 'genuine' },
    { name: 'caller-header' },
  ]);
});

test('a page with no caller, and a new key that is rejected at first, are warnings', async () => {
  let rejections = 0;
  const cache = (fetched, old) =>
    fetched.length > old.length && old.length > 0 && rejections++ < 2 ? old : fetched;
  const objections = await objectionsTo({ cache, page: () => 'welcome' });
  expect(objections).toMatchObject([
    { name: 'caller-header', status: 'warn' },
    { name: 'new-key', status: 'warn' },
  ]);
  expect(objections[1].detail).toMatch(/rejected a new key for \d\.\d s.*unknown kid.*cooldown/);
});

test.each([
  ['hangs up', (response) => response.destroy()],
  ['answers 502', (response) => response.writeHead(502).end()],
  ['answers 401', (response) => response.writeHead(401).end()],
])('a gateway that %s after the first admission passes nothing', async (_name, answer) => {
  let isDead = false;
  const page = () => {
    isDead = true;
    return 'welcome';
  };
  const objections = await objectionsTo({
    page,
    intercept: (_, response) => isDead && answer(response),
  });
  expect(objections).toMatchObject(STEPS.slice(1).map((name) => ({ name, status: 'fail' })));
});

test('a redirect is not followed, and then no other step runs', async () => {
  let calls = 0;
  const location = await httpServer((_, response) => response.end(`${calls++}`));
  const intercept = (_, response) => response.writeHead(302, { location }).end();
  const { code, steps, listen } = await testGateway({ intercept });
  expect([code, calls]).toEqual([1, 0]);
  expect(steps).toEqual([
    {
      name: 'genuine',
      status: 'fail',
      detail: expect.stringContaining('answered 302; it never fetched the keys'),
      fix: expect.stringMatching(
        `${listen}/jwks.json.*start it after this command.*iss spiffe://example.org and the audience api`,
      ),
    },
  ]);
});

test('it waits for a gateway that is not there yet, and prints as check does', async () => {
  let calls = 0;
  const objections = await objectionsTo({
    intercept: (_, response) => calls++ < 2 && response.destroy(),
  });
  expect(objections).toEqual([]);
  const flags = [
    '--audience',
    'api',
    '--listen',
    '127.0.0.1:0',
    '--wait-secs',
    '1',
    '--alg',
    'ES256',
  ];
  const { stdout } = await cli(['test-gateway', `http://127.0.0.1:${await freePort()}`, ...flags]);
  expect(stdout).toMatch(
    /^fail {2}genuine +no good token.*ECONNREFUSED.*\n +fix: the gateway must/,
  );
});

test.each([
  [['--iss', 'signer'], /--iss = "signer"/],
  [['--audience', ' '], /it is empty/],
  [['--spiffe-id', 'spiffe://example.org/*'], /^--spiffe-id = .*whole SPIFFE ID/],
  [['--skip', 'genuine'], /^--skip = "genuine": write one of "no-token"/],
  [['--tls-cert-file', '/absent.pem'], /key-file/],
])('%s exits 2', async (flags, message) => {
  const { code, objections } = await testGateway({}, flags);
  expect([code, objections]).toMatchObject([
    2,
    [{ name: 'config', detail: expect.stringMatching(message) }],
  ]);
});

test('its help warns against production and of repeats, and avoids the real port', async () => {
  const help = (await cli(['test-gateway', '--help'])).stdout.replace(/\s+/g, ' ');
  expect(help).toMatch(
    /production gateway must never trust.*many times, so it should change nothing/,
  );
  expect(help.match(/(?<=--listen )127\S+/g)).toEqual(['127.0.0.1:8211', '127.0.0.1:8211']);
});

test('every step works with --spiffe-id, on a gateway that allows only that caller', async () => {
  const id = 'spiffe://prod.test/ns/shop';
  const { summary, steps } = await testGateway(
    {
      iss: 'spiffe://prod.test',
      callerOf: (sub) => sub === id && sub,
      page: (sub) => sub.replaceAll('/', '&#x2F;'),
    },
    ['--spiffe-id', id],
  );
  expect([summary, steps.length]).toEqual([[], STEPS.length]);
});

test.each([['dropped-key'], ['outage'], ['new-key', 'outage']])(
  'skipped steps are listed as warnings, and %s still works',
  async (...kept) => {
    const { code, steps } = await testGateway({}, only(...kept));
    expect(code).toBe(0);
    expect(steps).toMatchObject(
      STEPS.map((name) =>
        ['genuine', ...kept].includes(name)
          ? { name, status: 'ok' }
          : { name, status: 'warn', detail: expect.stringContaining('skipped') },
      ),
    );
  },
);

test('--issuer turns discovery on, and a wait shows its progress only on a terminal', async () => {
  const [listen, documents] = [`127.0.0.1:${await freePort()}`, []];
  const url = await httpServer(async (_, response) => {
    const { body } = await request(`http://${listen}/.well-known/openid-configuration`);
    documents.push(JSON.parse(body));
    response.writeHead(401).end();
  });
  const flags = `--audience api --alg ES256 --wait-secs 1 --listen ${listen} --issuer https://keys.test`;
  const progressWith = async (env) =>
    (await cli(['test-gateway', url, ...flags.split(' ')], { env })).stderr;
  const progress = 'waiting for a good token to be admitted: 0 of 1 s';
  expect(await progressWith(preloading('process.stderr.isTTY = true'))).toContain(progress);
  expect(await progressWith({})).toMatch(
    /^note: .*\nnote: if it reads discovery as it starts.*\n$/,
  );
  expect(documents[0].issuer).toBe('https://keys.test');
});
