import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { verifyJwtSvid } from '../../../src/index.js';
import { cli } from '../../support/processes.js';
import {
  bridgeOn,
  configFile,
  httpServer,
  mintAt,
  mockBasil,
  tempSocket,
} from '../../support/setup.js';
import { check, checkAsProcess, saying } from './run.js';

const audience = 'api';

test('a good token proves the whole path, and its signature is never printed', async () => {
  const mock = await mockBasil();
  const token = await mock.mint({ audience });
  const { url } = await bridgeOn(mock.socket);
  const args = ['check', '--config', configFile(mock.socket), '--url', url, '--token', '-'];
  const { code, stdout } = await cli(args, { input: `Authorization: Bearer ${token}\n` });
  expect(code).toBe(0);
  expect(stdout.replace(/ +/g, ' ').match(/^.*token.*$/gm)).toEqual([
    expect.stringMatching(/^ok token its key "[\w-]+" is published, and its signature verifies$/),
    'ok token-iss "spiffe://example.org"',
    'ok token-sub "spiffe://example.org/workload"',
    'ok token-aud "api"',
    `ok public-token ${url}/jwks.json has the token's key`,
  ]);
  expect(stdout).not.toContain(token.split('.')[2]);
});

test('an expired token is a warning, and so is a URL in iss that is not jwks.issuer', async () => {
  const mock = await mockBasil({ iss: 'https://keys.example' });
  const run = async (issuer, offsetSecs) =>
    check(configFile(mock.socket, {}, { issuer }), '--token', await mintAt(mock, offsetSecs));
  expect(await run('https://keys.example', -400)).toMatchObject({
    code: 0,
    'token-iss': saying('ok', 'https://keys.example'),
    'token-expiry': saying('warn', /expired 1\d\d s ago/),
  });
  const mismatched = await run('https://other.example', 0);
  expect(mismatched).toMatchObject({
    code: 0,
    'token-iss': saying('warn', /keys.example.*other.example/),
  });
  expect(mismatched).not.toHaveProperty('token-expiry');
});

test.each([
  [
    'signer',
    1,
    'fail',
    /neither a SPIFFE ID/,
    /mint-jwt.*svid_kind=jwt, trust_domain=.* spiffe_id=/s,
  ],
  ['spiffe://other.org', 0, 'warn', /another trust domain/, /labels agree/],
  ['https://keys.example/', 0, 'warn', /is a URL/, /remove the trailing slash .* label/],
])('the iss %s', async (iss, code, status, detail, fix) => {
  const mock = await mockBasil({ iss });
  const config = configFile(mock.socket, {}, { issuer: 'https://keys.example' });
  const printed = `${await mock.mint({ audience })}\nexpires_at: 1790000000`;
  expect(await check(config, '--token', printed)).toMatchObject({
    code,
    'token-iss': { ...saying(status, detail), fix: expect.stringMatching(fix) },
  });
});

const now = Math.floor(Date.now() / 1000);

test.each([
  ['exp', { exp: undefined }],
  ['exp', { exp: 'soon' }],
  ['nbf', { nbf: now + 3600 }],
  ['iat', { iat: 'now' }],
  ['aud', { aud: undefined }],
  ['aud', { aud: [] }],
  ['sub', { sub: undefined }],
  ['sub', { sub: 'web', exp: now - 60 }],
  ['sub', { sub: 'spiffe://a.org/web@1' }, /the character "@"/, /config.names.users/],
])('it fails on the %s of %j, as verify does', async (claim, changes, cause = /./, fix = /./) => {
  const [mock, { publicKey, privateKey }] = [await mockBasil(), await generateKeyPair('ES256')];
  mock.setBundles({ 'spiffe://a.org': JSON.stringify({ keys: [await exportJWK(publicKey)] }) });
  const claims = { iss: 'spiffe://a.org', sub: 'spiffe://a.org/b', aud: audience, exp: now + 3600 };
  const token = await new SignJWT({ ...claims, ...changes })
    .setProtectedHeader({ alg: 'ES256' })
    .sign(privateKey);
  const { url } = await bridgeOn(mock.socket);
  await expect(verifyJwtSvid(token, { url, audience })).rejects.toThrow();
  expect(await check(configFile(mock.socket), '--token', token)).toMatchObject({
    code: 1,
    [`token-${claim}`]: { ...saying('fail', cause), fix: expect.stringMatching(fix) },
  });
});

test.each(['', ' \n', '-'])('the token %j is called empty', async (token) => {
  const result = await checkAsProcess(configFile((await mockBasil()).socket), '--token', token);
  expect(result).toMatchObject({ code: 1, token: saying('fail', /it is empty/) });
});

test('each failure names its cause and its fix, and does not repeat the token', async () => {
  const mock = await mockBasil({ trustDomains: ['a.org', 'b.org'] });
  const config = configFile(mock.socket, { 'trust-domains': ['a.org'] });
  const [good, leftOut] = await Promise.all(
    ['a', 'b'].map((name) => mock.mint({ audience, spiffeId: `spiffe://${name}.org/x` })),
  );
  const hidden = await (await mockBasil()).mint({ audience });
  const forged = good.replace(/[^.]+$/, leftOut.split('.')[2]);
  for (const [token, cause, fix] of [
    [leftOut, /"b.org", which bridge.trust-domains leaves out/, /add "b.org"/],
    [
      hidden,
      /publishes no ES256 key with the kid/,
      /Two issuer keys.*no trust_domain label.*grace window/s,
    ],
    [forged, /signature is wrong/, /mint a new token/],
    ['SECRET', /not a JWT/, /mint a new token/],
  ]) {
    const result = await check(config, '--token', token);
    expect(result).toMatchObject({
      code: 1,
      token: { ...saying('fail', cause), fix: expect.stringMatching(fix) },
    });
    expect(JSON.stringify(result)).not.toContain(token.split('.').at(-1));
  }
  expect((await check(configFile(tempSocket()), '--token', good)).token.status).toBe('fail');
});

test("--url fails if the public address lacks the token's key", async () => {
  const mock = await mockBasil();
  const cached = mock.bundle();
  const url = await httpServer((_request, response) => response.end(cached));
  mock.rotate();
  expect(
    await check(configFile(mock.socket), '--url', url, '--token', await mock.mint({ audience })),
  ).toMatchObject({
    code: 1,
    token: { status: 'ok' },
    'public-token': saying('fail', /no published ES256 key/),
  });
});
