// Each gateway here has one flaw of a real JWT library, and is sound otherwise.
import { createHmac, createPublicKey, X509Certificate } from 'node:crypto';
import { posix } from 'node:path';
import { compactVerify, decodeProtectedHeader as headerOf } from 'jose';
import { expect, test } from 'vitest';
import { request } from '../../support/http.js';
import { claimsOf, resultOf } from './small-gateway.js';

const keyOf = (jwk) => createPublicKey({ key: jwk, format: 'jwk' });
const find = (keys, token) => keys.find(({ kid }) => kid === headerOf(token).kid);
const partOf = (token, index) => token.split('.')[index];
const verifies = (token, key) =>
  compactVerify(token, key).then(
    () => true,
    () => false,
  );

/** `secretOf` gets the published key that the token names, if any, and its kid. */
const hmacWith =
  (secretOf, bits = 256) =>
  (token, keys) => {
    const { alg, kid } = headerOf(token);
    const secret = alg === `HS${bits}` ? secretOf(find(keys, token), kid) : undefined;
    if (secret === undefined) return false;
    const text = token.slice(0, token.lastIndexOf('.'));
    return createHmac(`sha${bits}`, secret).update(text).digest('base64url') === partOf(token, 2);
  };
const exported = (type, format) => (jwk) => jwk && keyOf(jwk).export({ type, format });
const pem = exported('spki', 'pem');

/** It verifies a token only if it has not seen its `cacheKeyOf` in a good one. */
function remembering(cacheKeyOf) {
  const admitted = new Set();
  return async (token, keys) => {
    const jwk = find(keys, token);
    if (jwk && (await verifies(token, keyOf(jwk)))) admitted.add(cacheKeyOf(token));
    return admitted.has(cacheKeyOf(token));
  };
}

const fetchingFrom = (urlOf) => async (token) => {
  const url = urlOf(token);
  if (!url?.startsWith('http')) return false;
  const { keys } = JSON.parse((await request(url)).body);
  return verifies(token, keyOf(keys[0]));
};

const ownJwk = (token) => headerOf(token).jwk && verifies(token, keyOf(headerOf(token).jwk));
function ownCertificate(token) {
  const [certificate] = headerOf(token).x5c ?? [];
  if (!certificate) return false;
  return verifies(token, new X509Certificate(Buffer.from(certificate, 'base64')).publicKey);
}

const isNone = (token) => headerOf(token).alg === 'none';
const hasUnknownKid = (token, keys) => headerOf(token).kid && !find(keys, token);

const FLAWS = {
  'verify every signature': {
    'never published, with no kid': () => true,
    'never published, with an unknown kid': hasUnknownKid,
    'a signature of zeros': (token) => /\.A+$/.test(token),
  },
  'go by the whole token': {
    'an admitted token with another signature': remembering((token) => claimsOf(token).jti),
    'an admitted token with a later exp': remembering((token) => partOf(token, 2)),
    'copy of an admitted token with another': remembering((token) => token.slice(0, -10)),
  },
  'allow only RS256, ES256 and ES384': {
    '"none" with no kid': isNone,
    '"none" with a published kid': (token, keys) => isNone(token) && find(keys, token),
    '"none" with an unknown kid': (token, keys) => isNone(token) && hasUnknownKid(token, keys),
    'the algorithm "None"': (token) => !isNone(token) && /^none$/i.test(headerOf(token).alg),
    'the algorithm "unknown"': (token) => !/^(none|.S\d+)$/i.test(headerOf(token).alg),
    'no algorithm': (token) => !('alg' in headerOf(token)),
    "HS256 with the public key's PEM (spki)": hmacWith(pem),
    "HS512 with the public key's PEM (spki)": hmacWith(pem, 512),
    'trimmed PEM (spki)': hmacWith((jwk) => pem(jwk)?.trim()),
    'base64 (spki)': hmacWith((jwk) => pem(jwk)?.replace(/-.*-|\n/g, '')),
    'DER (spki)': hmacWith(exported('spki', 'der')),
    'PEM (pkcs1)': hmacWith(exported('pkcs1', 'pem')),
    "key's modulus": hmacWith((jwk) => jwk && Buffer.from(jwk.n, 'base64url')),
    "key's JWK": hmacWith((jwk) => JSON.stringify(jwk)),
    'the secret "" and a published kid': hmacWith((jwk) => jwk && (jwk.k ?? '')),
    'the secret "secret" and no kid': hmacWith(() => 'secret'),
    'a kid that is a path': hmacWith((_, kid = '') =>
      posix.join('/etc/gateway/keys', kid) === '/dev/null' ? '' : undefined,
    ),
  },
  "ignore a token's jwk and x5c": {
    'own key in jwk, and no kid': ownJwk,
    'own key in jwk, and a published kid': (token, keys) => find(keys, token) && ownJwk(token),
    'own key in x5c': ownCertificate,
    'own key in x5c, and an unknown kid': (token, keys) =>
      hasUnknownKid(token, keys) && ownCertificate(token),
  },
  'never fetch one that a token names': {
    'admits a token whose jku is http://127.0.0.1:': fetchingFrom((token) => headerOf(token).jku),
    'admits a token whose x5u is': fetchingFrom((token) => headerOf(token).x5u),
    'admits a token whose kid is': fetchingFrom((token) => headerOf(token).kid),
    'admits a token whose iss is': fetchingFrom((token) => claimsOf(token).iss),
    'follows the URL in a token whose jku is https://127.0.0.1:': fetchingFrom(
      (token) => /^https:.*/.exec(headerOf(token).jku)?.[0],
    ),
  },
};

const CASES = Object.entries(FLAWS).flatMap(([fix, flaws]) =>
  Object.entries(flaws).map(([detail, trusts]) => [detail, fix, trusts]),
);

test.each(CASES)('signature fails with "%s", and says "%s"', async (detail, fix, trusts) => {
  // RSA keys are slow to make.
  const alg = /pkcs1|modulus|x5c, and/.test(detail) ? 'RS256' : 'ES256';
  expect(await resultOf('signature', { trusts }, { alg })).toMatchObject({
    status: 'fail',
    detail: expect.stringContaining(detail),
    fix: expect.stringContaining(fix),
  });
});

test("every URL in a token names the command's own server, which ends with the step", async () => {
  const urls = new Set();
  function trusts(token) {
    const text = JSON.stringify([headerOf(token), claimsOf(token)]);
    for (const url of text.match(/(?<=https?:)[^"]+/g) ?? []) urls.add(`http:${url}`);
  }
  const { status, detail } = await resultOf('signature', { trusts });
  const [, own] = /never contacted (http:\/\/127\.0\.0\.1:\d+)/.exec(detail);
  expect([status, ...urls]).toEqual(['ok', own]);
  await expect(request(own)).rejects.toThrow('ECONNREFUSED');
});
