import { setTimeout as sleep } from 'node:timers/promises';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ConfigError, verifyJwtSvid } from '../../src/index.js';
import { ca, writeCertificate } from '../support/certificates.js';
import { freePort } from '../support/http.js';
import { cli, launchCli } from '../support/processes.js';
import {
  httpServer,
  mockAndBridge,
  preloading,
  stopLater,
  tempDir,
  tempFile,
} from '../support/setup.js';

const audience = 'api';
const pair = await generateKeyPair('ES256');
const jwks = JSON.stringify({ keys: [{ ...(await exportJWK(pair.publicKey)), kid: 'k' }] });
const publisher = async () => `${await httpServer((_, response) => response.end(jwks))}/jwks.json`;
const now = Math.floor(Date.now() / 1000);
const CLAIMS = { sub: 'spiffe://example.org/web', aud: audience, exp: now + 3600 };

const sign = (claims, header = {}, key = pair.privateKey) =>
  new SignJWT({ ...CLAIMS, ...claims })
    .setProtectedHeader({ alg: 'ES256', kid: 'k', ...header })
    .sign(key);

const wrap = (token, between = '\n') => token.match(/.{1,64}/g).join(between);

test('the URL may be the issuer, its discovery document or the JWKS', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const issuer = `http://${listen}/keys`;
  const { mock } = await mockAndBridge({}, { listen, issuer });
  const token = await mock.mint({ audience });
  for (const path of ['', '/', '/.well-known/openid-configuration', '/jwks.json']) {
    expect(await verifyJwtSvid(token, { url: issuer + path, audience })).toMatchObject({
      iss: 'spiffe://example.org',
      sub: 'spiffe://example.org/workload',
    });
  }
});

test('a JWKS may be at any path, and aud may be a list', async () => {
  const base = await httpServer(({ url }, response) => response.end(url === '/k' ? jwks : ''));
  const options = { url: `${base}/k`, audience, trustDomain: 'spiffe://example.org' };
  expect((await verifyJwtSvid(await sign({ aud: ['x', audience] }), options)).sub).toBe(CLAIMS.sub);
});

test.each([
  ['nothing', () => '', 'malformed', /it is empty/],
  ['not a JWT', () => 'junk', 'malformed', /not a JWT/],
  ['a fourth part', async () => `${await sign()}.x`, 'malformed', /not a/],
  ['a numeric kid', () => sign({}, { kid: 1 }), 'malformed', /kid .* not a string/],
  ['an access token', () => sign({}, { typ: 'at+jwt' }), 'malformed', /typ is "at\+jwt"/],
  ['a line break in the claims', async () => wrap(await sign()), 'malformed', /not a JWT/],
  ['a line break at the end', async () => `${await sign()}\n`, 'malformed', /not a JWT/],
  [
    'no kid and a foreign key',
    async () => sign({}, { kid: undefined }, (await generateKeyPair('ES256')).privateKey),
    'signature',
    /no kid/,
  ],
  ['alg none', () => new UnsecuredJWT(CLAIMS).encode(), 'algorithm', /"none" is not allowed/],
  ['HS256', () => sign({}, { alg: 'HS256' }, Buffer.from(jwks)), 'algorithm', /"HS256"/],
  ['an unknown kid', () => sign({}, { kid: 'x' }), 'unknown_kid', /grace window.*another issuer/],
  [
    'a foreign key',
    async () => sign({}, {}, (await generateKeyPair('ES256')).privateKey),
    'signature',
    /forged/,
  ],
  ['expired', () => sign({ exp: now - 60 }), 'expired', /expired \d+ s ago/],
  ['early', () => sign({ nbf: now + 600 }), 'claims', /not valid yet/],
  ['no exp', () => sign({ exp: undefined }), 'claims', /no "exp"/],
  ['no aud', () => sign({ aud: undefined }), 'claims', /no "aud"/],
  ['no sub', () => sign({ sub: undefined }), 'claims', /no "sub"/],
  ['another audience', () => sign({ aud: 'x' }), 'audience', /"x", not "api"/],
  [
    "a key's name as iss",
    () => sign({ iss: 'signer' }),
    'issuer',
    /mint-jwt.*spiffe_id.*\. Add that label, and mint a new token\.$/,
  ],
  ...['', 'keys.example.org', 'urn:a', 'spiffe://', null, 1, ['spiffe://example.org']].map(
    (iss) => [
      `the iss ${JSON.stringify(iss)}`,
      () => sign({ iss }),
      'issuer',
      /neither a SPIFFE ID nor/,
    ],
  ),
  ['a plain subject', () => sign({ sub: 'web' }), 'subject', /not a SPIFFE ID/],
  [
    'dots in the subject',
    () => sign({ sub: 'spiffe://example.org/a/../b' }),
    'subject',
    /not a SPIFFE/,
  ],
  ['a look-alike domain', () => sign({ sub: 'spiffe://example.org.evil/a' }), 'subject', /outside/],
])('rejected: %s', async (_name, token, code, words) => {
  const options = { url: await publisher(), audience, trustDomain: 'example.org' };
  await expect(verifyJwtSvid(await token(), options)).rejects.toMatchObject({
    name: 'VerifyError',
    code,
    message: expect.stringMatching(words),
  });
});

test.each([
  { audience: undefined },
  { audience: '' },
  { trustDomain: '' },
  { iss: '' },
  { iss: null },
  { url: 'file:///k' },
])('a bad option does not switch a check off: %j', async (bad) => {
  const options = { url: await publisher(), audience, ...bad };
  await expect(verifyJwtSvid(await sign(), options)).rejects.toThrow(ConfigError);
});

test.each([
  [undefined, undefined, 'passes'],
  ['spiffe://example.org', undefined, 'passes'],
  ['spiffe://example.org/basil', undefined, 'passes'],
  ['https://keys.example.org', undefined, 'passes'],
  ['signer', 'signer', 'passes'],
  ['signer', 'spiffe://example.org', 'issuer'],
  ['spiffe://example.org/a', 'spiffe://example.org', 'issuer'],
  [undefined, 'spiffe://example.org', 'issuer'],
])('the iss %s, where %s is expected: %s', async (claim, iss, verdict) => {
  const verifying = verifyJwtSvid(await sign({ iss: claim }), {
    url: await publisher(),
    audience,
    iss,
  });
  expect(
    await verifying.then(
      () => 'passes',
      ({ code }) => code,
    ),
  ).toBe(verdict);
});

test('the command demands --iss', async () => {
  const args = [
    'verify',
    '--url',
    await publisher(),
    '--audience',
    audience,
    await sign({ iss: 'a' }),
  ];
  const codeWith = async (...flags) => (await cli([...args, ...flags])).code;
  expect([await codeWith(), await codeWith('--iss', 'a'), await codeWith('--iss', 'b')]).toEqual([
    1, 0, 1,
  ]);
});

test('missing keys are told apart from a bad token', async () => {
  const { mock, bridge } = await mockAndBridge();
  mock.setFault('UNAVAILABLE');
  const secure = await mockAndBridge({}, { tls: writeCertificate(tempDir()) });
  const target = await publisher();
  const moved = await httpServer((_, response) =>
    response.writeHead(302, { location: target }).end(),
  );
  const cut = await httpServer((_, response) =>
    response.writeHead(200, { 'content-length': 999 }).write('{', () => response.destroy()),
  );
  for (const [url, words] of [
    [cut, /the answer was cut short(?!.*https)/],
    [`${bridge.url}/jwks`, /such as http:\/\/[\d.:]+\/jwks.json/],
    [bridge.url.replace('http', 'https'), /does not speak TLS/],
    [secure.bridge.url.replace('https', 'http'), /use https:/],
    [`${bridge.url}/jwks.json`, /answered 503/],
    [bridge.url, /jwks.json answered 503(?!.*such as)/],
    [`${moved}/jwks.json`, /not followed/],
    [`http://127.0.0.1:${await freePort()}`, /ECONNREFUSED/],
  ]) {
    await expect(verifyJwtSvid(await sign(), { url, audience })).rejects.toMatchObject({
      code: 'keys_unavailable',
      message: expect.stringMatching(words),
    });
  }
});

test('the command prints claims as harmless JSON, or one line of reason', async () => {
  const verify = async (token, input) =>
    cli(['verify', '--url', await publisher(), '--audience', audience, token], { input });
  const note = '\u001b[2J\u009b\u202e';
  const accepted = await verify('-', `Bearer ${await sign({ note })}\r\n`);
  expect(JSON.parse(accepted.stdout)).toEqual({ ...CLAIMS, note });
  expect(accepted.stdout).toMatch(/^[ -~\n]+$/);

  const rejected = await verify(await sign({}, { kid: note }));
  expect(rejected).toMatchObject({ code: 1, stdout: '' });
  expect(rejected.stderr).toMatch(/^error: token rejected: [ -~]+\n$/);
});

test('discovery over HTTPS may not lead to plain HTTP', async () => {
  const jwksSettings = {
    issuer: new URL(await publisher()).origin,
    tls: writeCertificate(tempDir()),
  };
  const { bridge } = await mockAndBridge({}, jwksSettings);
  const args = ['verify', '--url', bridge.url, '--audience', audience, await sign()];
  expect((await cli(args)).stderr).toContain('NODE_EXTRA_CA_CERTS');
  const { stderr } = await cli(args, { env: { NODE_EXTRA_CA_CERTS: tempFile(ca) } });
  expect(stderr).toContain('discovery over HTTPS points to http://');
});

test('with no issuer set, the address of the bridge is enough', async () => {
  const { mock, bridge } = await mockAndBridge();
  const claims = await verifyJwtSvid(await mock.mint({ audience }), { url: bridge.url, audience });
  expect(claims.sub).toBe('spiffe://example.org/workload');
});

test('SPIFFE bundles: each key for tokens is tried, and no key for anything else', async () => {
  const { mock, bridge } = await mockAndBridge();
  const [[ours], [other]] = [jwks, mock.bundle()].map((text) => JSON.parse(text).keys);
  async function verdict(keys, header) {
    mock.setBundles({ 'spiffe://example.org': JSON.stringify({ keys }) });
    const verifying = verifyJwtSvid(await sign({}, header), { url: bridge.url, audience });
    return verifying.then(
      ({ sub }) => sub,
      ({ code }) => code,
    );
  }
  expect(await verdict([{ ...ours, use: 'jwt-svid' }], { typ: 'JOSE' })).toBe(CLAIMS.sub);
  expect(await verdict([other, ours], { kid: undefined })).toBe(CLAIMS.sub);
  expect(await verdict([{ ...ours, use: 'x509-svid' }])).toBe('unknown_kid');
  expect(await verdict(null)).toBe('unknown_kid');
});

test.each([
  ['wrapped and indented', (token) => wrap(token, '\r\n    ')],
  ['wrapped for a shell', (token) => wrap(token, '\\\n')],
  ['as basil mint-jwt prints it', (token) => `${token}\nexpires_at: 1790000000\n`],
  ['in quotes', (token) => `"${token}"\n`],
  ['as a quoted header', (token) => `\u2018authorization: Bearer\n${wrap(token)}\u2019`],
  ['saved on Windows', (token) => Buffer.from(`\uFEFF${token}\r\n`)],
])('the command reads a token %s', async (_name, paste) => {
  const input = paste(await sign());
  const argument = Buffer.isBuffer(input) ? '-' : input;
  const args = ['verify', '--url', await publisher(), '--audience', audience, argument];
  expect(JSON.parse((await cli(args, { input })).stdout)).toEqual(CLAIMS);
});

test('on a terminal it says that it waits, and reads to the end of a wrapped token', async () => {
  const env = preloading('process.stdin.isTTY = true');
  const args = ['verify', '--url', await publisher(), '--audience', audience, '-'];
  const program = stopLater(launchCli(args, { env }));
  await expect.poll(() => program.stderr).toContain('Waiting for a token');
  for (const line of wrap(await sign()).split('\n'))
    await sleep(20, program.child.stdin.write(`${line}\n`));
  expect(JSON.parse((await program.exited).stdout)).toEqual(CLAIMS);
});

test('a download is never cached by the runtime, and asks no proxy to skip its cache', async () => {
  const seen = [];
  const url = await httpServer(({ headers }, response) => seen.push(headers) && response.end(jwks));
  // Only a URL beyond loopback goes through `fetch`, so this leads such a one back here.
  const realFetch = fetch;
  const spy = vi.spyOn(globalThis, 'fetch').mockImplementation((_, init) => realFetch(url, init));
  onTestFinished(() => spy.mockRestore());
  await verifyJwtSvid(await sign(), { url: 'http://keys.invalid/jwks.json', audience });
  expect(spy.mock.calls.map(([, { cache }]) => cache)).toEqual(['no-store']);
  expect(await cli(['verify', '--url', url, '--audience', audience, await sign()])).toMatchObject({
    code: 0,
    stderr: '',
  });
  expect(JSON.stringify(seen)).not.toContain('no-cache');
});

test("jose's issuer and a list of audiences are enforced, and an unknown option is refused", async () => {
  const [url, iss] = [await publisher(), 'spiffe://example.org'];
  const token = await sign({ iss });
  const outcome = (options) =>
    verifyJwtSvid(token, { url, audience, ...options }).then(
      () => 'ok',
      ({ code, name }) => code ?? name,
    );
  for (const [options, expected] of [
    [{ issuer: iss }, 'ok'],
    [{ issuer: ['spiffe://b.org', iss] }, 'ok'],
    [{ issuer: 'spiffe://prod.example.org' }, 'issuer'],
    [{ issuer: '' }, 'ConfigError'],
    [{ audience: ['other', audience] }, 'ok'],
    [{ audience: ['other'] }, 'audience'],
    [{ audience: [] }, 'ConfigError'],
    [{ allowed: [`${iss}/db`] }, 'ConfigError'],
    [{ clockTolerance: 5 }, 'ConfigError'],
    [{ iss, issuer: iss }, 'ok'],
    [{ iss, issuer: 'https://keys.example.org' }, 'ConfigError'],
  ]) {
    expect(await outcome(options), JSON.stringify(options)).toBe(expected);
  }
});
