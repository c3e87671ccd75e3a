import { expect, test } from 'vitest';
import { cli } from '../support/processes.js';
import {
  bridgeOn,
  configFile,
  httpServer,
  mintAt,
  mockBasil,
  tempSocket,
} from '../support/setup.js';
import { check, saying } from './run.js';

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
