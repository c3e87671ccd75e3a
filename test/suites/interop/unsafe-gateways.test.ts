// `test-gateway` objects to gateways that a user might really set up.
import { readFileSync } from 'node:fs';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { TestTokens } from '../../../src/tools/test-gateway/tokens.js';
import { recipe, startNodeGateway } from '../../support/gateways.js';
import { stackWith } from '../live/setup.js';
import { ISSUER } from '../live/stack.js';
import { without } from './busy-sites.js';
import { UNGUARDED } from './stacks.js';
import { testGateway, testSite } from './tested-gateway.js';

test('Fastify with get-jwks admits a token with no audience, and keeps a dropped key', async () => {
  const text = readFileSync(new URL('frameworks/fastify-get-jwks.js', import.meta.url), 'utf8');
  const result = await testGateway((bridge) => startNodeGateway(text, bridge), { waitSecs: 4 });
  expect(result.objections, JSON.stringify(result)).toEqual([
    'fail audience',
    'fail dropped-key',
    'warn outage',
  ]);
});

test('Express on its defaults rejects a new key, and keeps a dropped one', async () => {
  const defaults = without('cooldownDuration: 1000,', 'cacheMaxAge: 5000,', 'clockTolerance: 60,');
  const text = recipe('verifiers/express/gateway.js', defaults);
  const result = await testGateway((bridge) => startNodeGateway(text, bridge), { waitSecs: 2 });
  expect(result.objections, JSON.stringify(result)).toEqual([
    'fail new-key',
    'fail dropped-key',
    'warn outage',
  ]);
});

test.for([
  ['no-token', 'proxy_cache off;', 2],
  ['caller-header', 'proxy_set_header X-Spiffe-Id $spiffe_id;', 2],
  ['caller-header', 'proxy_set_header X_Spiffe_Id "";', 2],
  ['outage', 'error_page 418 /unused;', 15],
])('%s objects to a busy nginx without %s', async ([step, line, waitSecs], context) => {
  const site = { isBusy: true, change: without(line) };
  const { objections } = await testSite('nginx', context, { site, waitSecs });
  expect(objections).toContain(`fail ${step}`);
});

test.for([
  ['spiffe://example.org', '"iss:spiffe":"//example.org"'],
  [ISSUER, '"iss:https":"//keys.example.org"'],
])(
  'an Apache that expects %s admits a look-alike without its guard',
  async ([iss, claim], context) => {
    const site = { change: { ...UNGUARDED.oauth2, 'spiffe://example.org': iss } };
    const result = await testSite('Apache', context, { site, waitSecs: 2, flags: ['--iss', iss] });
    expect(result.forged).toBe(`it admits a forgery with {${claim}}`);
  },
);

test('an Envoy that does not check iss admits a plain forgery', async (context) => {
  const site = { change: without('issuer: spiffe://example.org') };
  const result = await testSite('Envoy', context, { site, waitSecs: 3 });
  expect(result.forged).toBe('it admits the iss "signer"');
});

test("the command's forgery has the header and the claims of a real Basil's", async () => {
  const stack = await stackWith([{ name: 'signer', alg: 'ES256' }]);
  const iss = 'spiffe://example.org';
  const tokens = new TestTokens({
    iss,
    sub: `${iss}/workload`,
    audience: 'api',
    alg: 'ES256',
    lifetimeSecs: 300,
  });
  const added = { ISS: iss, iſs: [iss], z: { iss } };
  const real = await stack.mintJwt(tokens.sub, JSON.stringify({ ...added, aud: 'api' }));
  // In their order, with only the type of those that differ from token to token.
  const membersOf = (token) =>
    [decodeProtectedHeader(token), decodeJwt(token)]
      .flatMap(Object.entries)
      .map(([name, value]) => [name, /^(kid|iat|exp|jti)$/.test(name) ? typeof value : value]);
  expect(membersOf(await tokens.forge(added))).toEqual(membersOf(real.token));
});
