// Tokens that anyone can make without the issuer key, by the flaw that lets them in (RFC 8725 §2).
import { createHmac, createPublicKey } from 'node:crypto';
import { base64url, decodeJwt } from 'jose';
import { unsignedCertificate } from './certificate.js';
import { FIXES, SIGNATURE_FIXES } from './fixes.js';
import type { BadRequest } from './gateway.js';
import type { TestTokens } from './tokens.js';

/** By what a report calls each token. */
type Tokens = Record<string, string | Promise<string>>;

const NO_ALGORITHMS = ['none', 'None', 'NONE', 'nOnE', 'unknown', '', undefined];

const encode = (json: object): string => base64url.encode(JSON.stringify(json));

/** `admitted` is a token that the gateway has admitted, and `forgerUrl` serves the forger's key. */
export async function badSignatures(
  tokens: TestTokens,
  admitted: string,
  forgerUrl: string,
): Promise<BadRequest[]> {
  // The plainest come first, so that a gateway that verifies nothing is told just that.
  const kinds: [Tokens, string][] = [
    [await withWrongSignature(tokens), FIXES.signature],
    [alteredCopiesOf(admitted), SIGNATURE_FIXES.remembered],
    [withNoAlgorithm(tokens), SIGNATURE_FIXES.algorithm],
    [withHmac(tokens), SIGNATURE_FIXES.algorithm],
    [withOwnKey(tokens), SIGNATURE_FIXES.ownKey],
    [withOwnUrl(tokens, forgerUrl), SIGNATURE_FIXES.ownUrl],
  ];
  return Promise.all(
    kinds.flatMap(([kind, fix]) =>
      Object.entries(kind).map(async ([what, token]) => ({ what, token: await token, fix })),
    ),
  );
}

/** A gateway may take another path through its code for each of these. */
function kidsOf({ issuer, forger }: TestTokens): [string, string | undefined][] {
  return [
    ['no kid', undefined],
    ['a published kid', issuer.jwk.kid],
    ['an unknown kid', forger.jwk.kid],
  ];
}

async function withWrongSignature(tokens: TestTokens): Promise<Tokens> {
  const [header, , signature = ''] = (await tokens.genuine()).split('.');
  const signedWith = (text: string): string => `${header}.${encode(tokens.claims())}.${text}`;
  const result: Tokens = {};
  for (const [beside, kid] of kidsOf(tokens))
    result[`a key that was never published, with ${beside}`] = tokens.withUnknownKey({ kid });
  return {
    ...result,
    "another token's signature": signedWith(signature),
    'an empty signature': signedWith(''),
    // ECDSA with r = s = 0 fits any message, unless the verifier checks its inputs (§3.4).
    'a signature of zeros': signedWith('A'.repeat(signature.length)),
  };
}

/** Each keeps all that a cache might go by, except for one part. */
function alteredCopiesOf(token: string): Tokens {
  const [header, claims, signature = ''] = token.split('.');
  const { exp = 0, ...others } = decodeJwt(token);
  // The last character has spare bits, so a change there may leave the signature as it was.
  const altered = signature.replace(/.(?=.$)/, (character) => (character === 'A' ? 'B' : 'A'));
  return {
    'a copy of an admitted token with another signature': `${header}.${claims}.${altered}`,
    'a copy of an admitted token with a later exp': `${header}.${encode({ ...others, exp: exp + 1 })}.${signature}`,
  };
}

function withNoAlgorithm(tokens: TestTokens): Tokens {
  const result: Tokens = {};
  for (const alg of NO_ALGORITHMS) {
    const name = alg === undefined ? 'no algorithm' : `the algorithm "${alg}"`;
    for (const [beside, kid] of kidsOf(tokens))
      result[`${name} with ${beside}`] =
        `${encode({ alg, kid, typ: 'JWT' })}.${encode(tokens.claims())}.`;
  }
  return result;
}

function signWithHmac(
  tokens: TestTokens,
  secret: string | Buffer,
  header = {},
  bits = 256,
): string {
  const text = `${encode({ alg: `HS${bits}`, typ: 'JWT', ...header })}.${encode(tokens.claims())}`;
  return `${text}.${createHmac(`sha${bits}`, secret).update(text).digest('base64url')}`;
}

function withHmac(tokens: TestTokens): Tokens {
  const { jwk } = tokens.issuer;
  const key = createPublicKey({ key: jwk, format: 'jwk' });
  const secrets: Record<string, string | Buffer> = { JWK: JSON.stringify(jwk) };
  if (jwk.n) secrets.modulus = Buffer.from(jwk.n, 'base64url');
  for (const type of jwk.n ? (['spki', 'pkcs1'] as const) : (['spki'] as const)) {
    const pem = key.export({ type, format: 'pem' }).toString();
    const der = key.export({ type, format: 'der' });
    secrets[`PEM (${type})`] = pem;
    secrets[`trimmed PEM (${type})`] = pem.trim();
    secrets[`DER (${type})`] = der;
    secrets[`base64 (${type})`] = der.toString('base64');
  }
  const result: Tokens = {};
  for (const bits of [256, 384, 512]) {
    for (const [form, secret] of Object.entries(secrets)) {
      const what = `HS${bits} with the public key's ${form} as the secret`;
      result[what] = signWithHmac(tokens, secret, { kid: jwk.kid }, bits);
    }
  }
  // A failed lookup may leave an empty or a default secret (§2.2), and a kid may be a path (§2.9).
  const emptyFile = `${'../'.repeat(12)}dev/null`;
  for (const [beside, kid] of [...kidsOf(tokens), ['a kid that is a path', emptyFile]])
    for (const secret of ['', 'secret'])
      result[`HS256 with the secret "${secret}" and ${beside}`] = signWithHmac(tokens, secret, {
        kid,
      });
  return result;
}

function withOwnKey(tokens: TestTokens): Tokens {
  const { jwk } = tokens.forger;
  const x5c = [unsignedCertificate(createPublicKey({ key: jwk, format: 'jwk' }))];
  const result: Tokens = {};
  for (const [beside, kid] of kidsOf(tokens)) {
    for (const [name, value] of Object.entries({ jwk: { ...jwk, kid }, x5c })) {
      const what = `a token with its own key in ${name}, and ${beside}`;
      result[what] = tokens.withUnknownKey({ kid, [name]: value });
    }
  }
  return result;
}

/** Some libraries follow only https. That handshake fails, but the forger's server notices it. */
function withOwnUrl(tokens: TestTokens, forgerUrl: string): Tokens {
  const result: Tokens = {};
  for (const url of [forgerUrl, forgerUrl.replace('http:', 'https:')]) {
    for (const name of ['jku', 'x5u', 'kid'])
      result[`a token whose ${name} is ${url}`] = tokens.withUnknownKey({ [name]: url });
    result[`a token whose iss is ${url}`] = tokens.forger.sign({ ...tokens.claims(), iss: url });
  }
  return result;
}
