import { generateKeyPairSync } from 'node:crypto';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { build, transform } from 'esbuild';
import fc from 'fast-check';
import { CompactSign, exportJWK, FlattenedSign, generateKeyPair, jwtVerify, SignJWT } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ConfigError, createVerifier, VerifyError, verifyJwtSvid } from '../../src/index.js';
import { KeySet } from '../../src/verify/key-set.js';
import { VerifiedTokens } from '../../src/verify/verified-tokens.js';
import { verifyToken } from '../../src/verify/verify-token.js';
import { blocksOf, readPage } from '../support/pages.js';
import { ROOT, run } from '../support/processes.js';
import { httpServer, mintAt, mockAndBridge, mockBasil, runs, SEEDED } from '../support/setup.js';

const [iss, audience] = ['spiffe://example.org', 'api'];
const codeOf = (verifying) =>
  verifying.then(
    () => 'admitted',
    (error) => error instanceof VerifyError && error.code,
  );
const evaluate = (code) =>
  run(process.execPath, ['--input-type=module', '-e', code], {
    cwd: ROOT,
    env: { FORCE_COLOR: undefined },
    timeout: 45_000,
  });

function verifierOf(url, more) {
  const verifier = createVerifier({ url, iss, audience, ...more });
  onTestFinished(verifier.close);
  return verifier;
}

test('it follows a rotation, and forgets a token whose key has gone', async () => {
  const { mock, bridge } = await mockAndBridge();
  const { verify, close } = verifierOf(bridge.url, { audience: ['another', audience] });
  const old = await mock.mint({ audience });
  // What a caller does to the claims must not reach the next one.
  for (let use = 0; use < 2; use++) (await verify(old)).sub = 'spiffe://example.org/admin';
  expect(await verify(old)).toMatchObject({ iss, sub: 'spiffe://example.org/workload' });
  expect(await codeOf(verify(await mock.mint({ audience: 'third' })))).toBe('audience');
  expect(await codeOf(verify(undefined))).toBe('malformed');

  mock.rotate();
  mock.rotate();
  const token = await mock.mint({ audience });
  expect([await codeOf(verify(token)), await codeOf(verify(old))]).toEqual([
    'admitted',
    'unknown_kid',
  ]);
  close();
  expect(await codeOf(verify(token))).toBe('keys_unavailable');
});

test.each([
  [{ iss: undefined }, /iss.*spiffe_id label/],
  [{ iss: 'signer' }, /never its name/],
  [{ audience: [] }, /audience is empty/],
  [{ url: 'keys.example.org' }, /write an http/],
  [{ allow: `${iss}/web` }, /allow.*write a list/],
  [{ allow: null }, /allow.*write a list/],
  [{ allow: [`${iss}/web*`] }, /allow\[0\].*no other pattern/],
  [{ allow: [undefined] }, /allow\[0\]/],
  [{ trustDomain: 'example.org' }, /unknown option "trustDomain"/],
])('%j is refused at once', (options, message) => {
  expect(() => verifierOf('http://127.0.0.1:1', options)).toThrow(ConfigError);
  expect(() => verifierOf('http://127.0.0.1:1', options)).toThrow(message);
});

test('no options at all is a ConfigError too', () => {
  expect(() => createVerifier()).toThrow(ConfigError);
});

test('with no keys, the error says why', async () => {
  const token = await (await mockBasil()).mint({ audience });
  const moved = await httpServer((_, response) =>
    response.writeHead(302, { location: '/a' }).end(),
  );
  await expect(verifierOf(`${moved}/jwks.json`).verify(token)).rejects.toMatchObject({
    name: 'VerifyError',
    code: 'keys_unavailable',
    message: expect.stringContaining('redirects to "/a", which is not followed'),
  });
});

test.each([
  ['gzip', gzipSync],
  ['GZIP', gzipSync],
  ['Br', brotliCompressSync],
])('keys that always come as %s are read, and broken ones are an outage', async (coding, pack) => {
  const mock = await mockBasil();
  const bodies = [Buffer.from('broken'), pack(mock.bundle()).subarray(0, 30)];
  const url = await httpServer((_, response) =>
    response
      .writeHead(200, { 'content-encoding': coding })
      .end(bodies.pop() ?? pack(mock.bundle())),
  );
  const { verify } = verifierOf(`${url}/jwks.json`);
  expect([await codeOf(verify(await mock.mint({ audience }))), bodies]).toEqual(['admitted', []]);
});

test('allow admits its callers and no other, in both functions', async () => {
  const { mock, bridge } = await mockAndBridge();
  const options = { url: bridge.url, iss, audience, allow: [`${iss}/web`, `${iss}/ops/*`] };
  const { verify } = verifierOf(bridge.url, options);
  for (const [path, code, aud = audience] of [
    ['/web', 'admitted'],
    ['/ops/a', 'admitted'],
    ['/ops', 'not_allowed'],
    ['/web/a', 'not_allowed'],
    ['/db', 'audience', 'another'],
  ]) {
    const token = await mock.mint({ audience: aud, spiffeId: iss + path });
    const ways = [verify(token), verifyJwtSvid(token, options)].map(codeOf);
    expect([...(await Promise.all(ways)), await codeOf(verify(token))]).toEqual([code, code, code]);
  }
  const token = await mock.mint({ audience });
  expect(await codeOf(verifyJwtSvid(token, { ...options, allow: [] }))).toBe('not_allowed');
});

test('a token that expired 30 s ago passes createVerifier, and fails verifyJwtSvid', async () => {
  const { mock, bridge } = await mockAndBridge();
  const token = await mintAt(mock, -330);
  expect(await codeOf(verifierOf(bridge.url).verify(token))).toBe('admitted');
  expect(await codeOf(verifyJwtSvid(token, { url: bridge.url, audience }))).toBe('expired');
});

const judge = async (...args) => verifyToken(...args);
const sign = (claims, key, alg = 'ES256') =>
  new SignJWT({ iss, sub: `${iss}/web`, aud: audience, exp: 4e9, ...claims })
    .setProtectedHeader({ alg })
    .sign(key);

test("a token gets jose's verdict, whether it is new or remembered", async () => {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const keys = new KeySet([await exportJWK(publicKey)]);
  const source = { current: () => keys };
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const NOW = 2e9;
  const mostly = (usual, ...others) => fc.constantFrom(...Array(6).fill(usual), ...others);
  const cases = fc.record({
    aud: fc.constantFrom('api', ['api'], ['db', 'api'], ['api', ['web']], 'apis'),
    exp: mostly(NOW, NOW + 0.5, NOW + 0.5, String(NOW), null, undefined),
    nbf: mostly(undefined, NOW, NOW, NOW - 0.5, '0', null),
    iat: mostly(undefined, NOW * 2, '0'),
    laterMs: fc.constantFrom(0, 59_999, 60_000, 60_999, 61_000, -60_000, -60_001, -61_001),
    expected: fc.record({
      iss: mostly(iss, `${iss}/a`),
      audience: mostly(['api'], ['db'], ['a'], ['web'], ['x', 'api']),
      clockSkewSecs: mostly(60, 0),
    }),
  });
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(cases, async ({ laterMs, expected, ...claims }) => {
      const payload = JSON.stringify({ iss, sub: `${iss}/web`, ...claims });
      const token = await new CompactSign(Buffer.from(payload))
        .setProtectedHeader({ alg: 'ES256' })
        .sign(privateKey);
      vi.setSystemTime(NOW * 1000 + laterMs);
      const first = await codeOf(judge(token, source, expected));
      expect(keys.findVerified(token)).toBeDefined();
      expect(await codeOf(judge(token, source, expected))).toBe(first);
      const rules = {
        issuer: expected.iss,
        audience: expected.audience,
        clockTolerance: expected.clockSkewSecs,
        requiredClaims: ['exp'],
      };
      const passes = await jwtVerify(token, publicKey, rules).then(Boolean, () => false);
      expect(first === 'admitted').toBe(passes);
      seen.add(first);
    }),
    { ...SEEDED, numRuns: runs(500) },
  );
  expect([...seen].sort()).toEqual(['admitted', 'audience', 'claims', 'expired', 'issuer']);
});

test('claims that were accepted are judged again, by the clock and by each rule', async () => {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const keys = new KeySet([await exportJWK(publicKey)]);
  const [token, long] = [
    await sign({}, privateKey),
    await sign({ x: 'x'.repeat(2000) }, privateKey),
  ];
  const verify = (each, expected) => codeOf(judge(each, { current: () => keys }, expected));
  for (const each of [token, long]) {
    const rules = [{}, { audience: ['db'] }, { iss: `${iss}/a` }, { allow: new Set() }, {}];
    const verdicts = [];
    for (const expected of rules) verdicts.push(await verify(each, expected));
    expect(verdicts).toEqual(['admitted', 'audience', 'issuer', 'not_allowed', 'admitted']);
  }
  expect([token, long].map((each) => keys.findVerified(each).claims?.sub)).toEqual([
    `${iss}/web`,
    undefined,
  ]);
  vi.useFakeTimers({ toFake: ['Date'], now: 4e12 });
  onTestFinished(() => void vi.useRealTimers());
  expect(await verify(token, {})).toBe('expired');
});

test('only the very token that passed is remembered', async () => {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const keys = new KeySet([await exportJWK(publicKey)]);
  const verify = (token) => codeOf(judge(token, { current: () => keys, fresh: () => keys }, {}));
  const [good, other] = [
    await sign({}, privateKey),
    await sign({ sub: `${iss}/admin` }, privateKey),
  ];
  const forged = other.replace(/[^.]+$/, good.split('.')[2]);
  const verdicts = [];
  for (const token of [good, forged, forged, `${good}.`, good]) verdicts.push(await verify(token));
  expect(verdicts).toEqual(['admitted', 'signature', 'signature', 'malformed', 'admitted']);
});

test.each([
  ['[]', {}],
  ['\xff', {}],
  ['{"sub":"\xff"}', {}],
  ['e30', { b64: false, crit: ['b64'] }],
  ['{}', { crit: ['other'], other: 1 }],
])('signed claims %j with %j are malformed, each time', async (claims, header) => {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const keys = new KeySet([await exportJWK(publicKey)]);
  const signed = await new FlattenedSign(Buffer.from(claims, 'latin1'))
    .setProtectedHeader({ alg: 'ES256', ...header })
    .sign(privateKey, { crit: { other: true } });
  const token = [signed.protected, signed.payload || claims, signed.signature].join('.');
  const verify = () => codeOf(judge(token, { current: () => keys }, {}));
  expect([await verify(), await verify()]).toEqual(['malformed', 'malformed']);
});

test('past its bound the store forgets gradually, and keeps what is reused', () => {
  const random = fc.sample(fc.nat(999), { ...SEEDED, unbiased: true, numRuns: 50_000 });
  vi.spyOn(Math, 'random').mockImplementation(() => random.pop() / 1000);
  onTestFinished(() => void vi.restoreAllMocks());
  /** The share of `count` tokens that it knows in their sixth round, with new ones between them. */
  function hitRate(count, newOnesBetween = 0) {
    const store = new VerifiedTokens(1000);
    let hits = 0;
    for (let turn = 0; turn < 6 * count; turn++) {
      if (turn >= 5 * count && store.find(`${turn % count}`)) hits++;
      store.add(`${turn % count}`);
      for (let index = 0; index < newOnesBetween; index++) store.add(`${turn} ${index}`);
    }
    return hits / count;
  }
  expect(hitRate(1000)).toBe(1);
  expect(hitRate(1100)).toBeGreaterThan(0.75);
  expect(hitRate(2000)).toBeGreaterThan(0.15);
  expect(hitRate(2000)).toBeLessThan(0.5);
  expect(hitRate(50, 4)).toBeGreaterThan(0.7);
});

test('with no kid, a token passes behind a weak key, and at once after a rotation', async () => {
  const [weak, ...strong] = [1024, 2048, 2048].map((modulusLength) =>
    generateKeyPairSync('rsa', { modulusLength }),
  );
  const published = [weak];
  const url = await httpServer((_, response) =>
    response.end(
      JSON.stringify({
        keys: published.map(({ publicKey }) => publicKey.export({ format: 'jwk' })),
      }),
    ),
  );
  const { verify } = verifierOf(`${url}/jwks.json`);
  for (const pair of strong) {
    published.push(pair);
    expect(await codeOf(verify(await sign({}, pair.privateKey, 'RS256')))).toBe('admitted');
  }
});

test('basil-jwks-bridge/verify loads no package but jose', async () => {
  const { metafile } = await build({
    stdin: { contents: "export * from 'basil-jwks-bridge/verify'", resolveDir: ROOT },
    bundle: true,
    platform: 'node',
    metafile: true,
    write: false,
  });
  const packages = Object.keys(metafile.inputs).flatMap(
    (file) => /node_modules\/([^/]+)/.exec(file)?.[1] ?? [],
  );
  expect([...new Set(packages)]).toEqual(['jose']);
});

test('it keeps a process alive while a token waits, and not for its own fetches', async () => {
  const mock = await mockBasil();
  // The first answer is slow, and every later one hangs.
  let count = 0;
  const url = await httpServer((_, response) => {
    if (++count === 1) setTimeout(() => response.end(mock.bundle()), 300);
  });
  const result = await evaluate(`
    const { createVerifier } = await import('basil-jwks-bridge');
    const { verify } = createVerifier(${JSON.stringify({ url: `${url}/jwks.json`, iss, audience })});
    console.log((await verify('${await mock.mint({ audience })}')).sub);
    await new Promise((resolve) => setTimeout(resolve, 1500));
    console.log(process.getActiveResourcesInfo().filter((name) => /TCP/.test(name)));`);
  expect(count).toBeGreaterThan(1);
  expect(result).toEqual({ code: 0, stdout: `${iss}/workload\n[]\n`, stderr: '' });
});

test("the API page's middleware admits a valid token and no other", async () => {
  const { mock, bridge } = await mockAndBridge();
  const [example] = blocksOf(readPage('api.md'), 'ts');
  const { code } = await transform(example.replace('https://keys.example.org', bridge.url), {
    loader: 'ts',
  });
  const mint = (aud, path) => mock.mint({ audience: aud, spiffeId: iss + path });
  const tokens = [
    await mint(audience, '/web'),
    await mint(audience, '/db'),
    await mint('x', '/web'),
    '',
  ];
  const { stdout } = await evaluate(`${code}
    for (const token of ${JSON.stringify(tokens)}) {
      const response = await app.request('/', { headers: { authorization: 'Bearer ' + token } });
      console.log(response.status, await response.text());
    }`);
  expect(stdout).toBe(`200 welcome, ${iss}/web\n403 \n401 \n401 \n`);
});

test('only the newest 10,000 tokens keep their claims, and older ones stay verified', () => {
  const store = new VerifiedTokens();
  for (let count = 0; count <= 10_000; count++) store.add(`token ${count}`).claims = { sub: 'a' };
  expect([store.find('token 0'), store.find('token 1')]).toEqual([
    { claims: undefined, mayKeepClaims: false },
    { claims: { sub: 'a' }, mayKeepClaims: true },
  ]);
});
