import { gunzipSync } from 'node:zlib';
import { decodeJwt, decodeProtectedHeader, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { ALGORITHMS } from '../../../src/common/spiffe/issuer.js';
import {
  ca,
  makeCa,
  makeCertificate,
  newKey,
  writeCertificate,
} from '../../support/certificates.js';
import { gatewayAt, startEnvoy, startGatewayJs } from '../../support/gateways.js';
import { request } from '../../support/http.js';
import { mintAt, mockBasil, serveProcess, tempDir } from '../../support/setup.js';
import { bridgeBehindNginx, STACKS, secondsUntil } from './stacks.js';

/** The same header and claims, so the same kid, signed by a key that Basil never had. */
async function forge(token) {
  const header = decodeProtectedHeader(token);
  const { privateKey } = await generateKeyPair(header.alg);
  return new SignJWT(decodeJwt(token)).setProtectedHeader(header).sign(privateKey);
}

test.for(Object.entries(STACKS))(
  '%s takes each algorithm, allows the stated clock skew, and follows rotations',
  async ([name, start], context) => {
    const basil = await mockBasil();
    const signers = await Promise.all(ALGORITHMS.map((alg) => mockBasil({ alg })));
    const others = await Promise.all(['signer', 'spiffe://b.org'].map((iss) => mockBasil({ iss })));
    const mint = (audience = 'api') => Promise.all(signers.map((each) => each.mint({ audience })));
    // Made ahead, so that each rotation can come just after a fetch: the worst moment for a cache.
    async function nextVersion() {
      for (const signer of signers) signer.rotate();
      const keys = [...signers, ...others].flatMap((signer) => JSON.parse(signer.bundle()).keys);
      const publish = () => basil.setBundles({ 'spiffe://example.org': JSON.stringify({ keys }) });
      return { publish, tokens: await mint() };
    }
    const [first, second, third] = [await nextVersion(), await nextVersion(), await nextVersion()];
    first.publish();
    const accepts = await start(basil.socket, context);
    async function countAccepted({ tokens }) {
      let count = 0;
      for (const token of tokens) if (await accepts(token)) count++;
      return count;
    }

    expect(await countAccepted(first)).toBe(3);
    second.publish();
    if (name === 'forward-auth') expect(await countAccepted(second)).toBe(3);
    const newKeyLag = await secondsUntil(async () => (await countAccepted(second)) === 3);
    third.publish();
    const droppedKeyLag = await secondsUntil(async () => (await countAccepted(first)) === 0);
    expect([await countAccepted(second), await countAccepted(third)]).toEqual([3, 3]);
    process.stdout.write(
      `${name}: new key rejected for ${newKeyLag} s, dropped key accepted for ${droppedKeyLag} s\n`,
    );

    expect(await countAccepted({ tokens: await mint('another') })).toBe(0);
    expect(await countAccepted({ tokens: await Promise.all(third.tokens.map(forge)) })).toBe(0);
    for (const other of others)
      expect(await accepts(await other.mint({ audience: 'api' }))).toBe(false);
    const verdicts = [];
    for (const offsetSecs of [2, 50, -250, -330, -370])
      verdicts.push(await accepts(await mintAt(signers[1], offsetSecs)));
    expect(verdicts).toEqual([true, true, true, !['Apache', 'Hono'].includes(name), false]);
  },
);

test('nginx compresses, and its weak ETag still gets a 304', async () => {
  const mock = await mockBasil();
  const url = `${await bridgeBehindNginx(mock.socket)}/jwks.json`;
  const get = (headers) => request(url, { ca, headers: { 'accept-encoding': 'gzip', ...headers } });
  const { body, headers } = await get();
  expect(gunzipSync(body)).toEqual(mock.bundle());
  expect(headers.etag).toMatch(/^W\/"[0-9a-f]{64}"$/);
  expect((await get({ 'if-none-match': headers.etag })).status).toBe(304);
  mock.rotate();
  expect((await get({ 'if-none-match': headers.etag })).status).toBe(200);
});

test('nginx serves a rotation at once, even if its http block has a cache', async () => {
  const mock = await mockBasil();
  const cache = 'proxy_cache_path cache keys_zone=all:1m; proxy_cache all;';
  const busy = { 'upstream basil_jwks_bridge': `${cache} upstream basil_jwks_bridge` };
  const isCurrent = [];
  for (const changes of [busy, { ...busy, 'proxy_cache off;': '' }]) {
    const url = `${await bridgeBehindNginx(mock.socket, changes)}/jwks.json`;
    await request(url, { ca });
    mock.rotate();
    isCurrent.push((await request(url, { ca })).body.equals(mock.bundle()));
  }
  // The second is the control.
  expect(isCurrent).toEqual([true, false]);
});

test('gateway.js tells a client what to do next', async () => {
  const mock = await mockBasil();
  const url = await startGatewayJs((await serveProcess(mock.socket)).jwks);
  const good = `Bearer ${await mock.mint({ audience: 'api' })}`;
  const answers = [];
  for (const authorization of [[], ['Bearer a.b.c'], [good, good]]) {
    const { status, headers } = await request(url, { headers: { authorization } });
    answers.push(`${status} ${headers['www-authenticate']}`);
  }
  expect(answers).toEqual([
    '401 Bearer realm="spiffe"',
    '401 Bearer realm="spiffe", error="invalid_token"',
    '400 Bearer realm="spiffe", error="invalid_request"',
  ]);
});

test('over TLS, Envoy takes the keys only from a certificate of the right CA and name', async () => {
  const mock = await mockBasil();
  const { url } = await serveProcess(mock.socket, {}, { tls: writeCertificate(tempDir()) });
  const token = await mock.mint({ audience: 'api' });
  const verdicts = [];
  for (const tls of [{}, { name: 'keys.example.org' }, { ca: makeCa('another').cert }]) {
    verdicts.push(
      await gatewayAt(await startEnvoy(url, {}, { tls: { ca, name: 'localhost', ...tls } }))(token),
    );
  }
  expect(verdicts).toEqual([true, false, false]);
});

test.each([
  ['RSA', true, newKey('rsa')],
  ['P-384', true, newKey('ec', { namedCurve: 'P-384' })],
  ['P-521', false, newKey('ec', { namedCurve: 'P-521' })],
  ['Ed25519', false, newKey('ed25519')],
])("whether Envoy takes a bridge's %s certificate: %s", async (_name, isTaken, key) => {
  const mock = await mockBasil();
  const tls = writeCertificate(tempDir(), makeCertificate('leaf', { key }));
  const { url } = await serveProcess(mock.socket, {}, { tls });
  const accepts = gatewayAt(await startEnvoy(url, {}, { tls: { ca, name: 'localhost' } }));
  expect(await accepts(await mock.mint({ audience: 'api' }))).toBe(isTaken);
});
