// Tokens that anyone can make without the issuer key, by the flaw that lets them in (RFC 8725 §2).
import { createHmac, createPublicKey, type JsonWebKey } from 'node:crypto';
import { base64url, decodeJwt } from 'jose';
import { unsignedCertificate } from './certificate.js';
import { FIXES, SIGNATURE_FIXES } from './fixes.js';
import type { BadRequest } from './gateway.js';
import type { TestTokens } from './tokens.js';

/** Each token, after what a report calls it. */
type Forgeries = Iterable<[string, string | Promise<string>]>;

const NO_ALGORITHMS = ['none', 'None', 'NONE', 'nOnE', 'unknown', '', undefined];

const encode = (json: object): string => base64url.encode(JSON.stringify(json));
const signingInput = (tokens: TestTokens, alg?: string, kid?: string): string =>
  `${encode({ alg, kid, typ: 'JWT' })}.${encode(tokens.claims())}`;

/** `admitted` is a token that the gateway has admitted, and `forgerUrl` serves the forger's key. */
export async function badSignatures(
  tokens: TestTokens,
  admitted: string,
  forgerUrl: string,
): Promise<BadRequest[]> {
  // The plainest come first, so that a gateway that verifies nothing is told just that.
  const kinds: [Forgeries, string][] = [
    [withWrongSignature(tokens, admitted), FIXES.signature],
    [alteredCopiesOf(admitted), SIGNATURE_FIXES.remembered],
    [withNoAlgorithm(tokens), SIGNATURE_FIXES.algorithm],
    [withHmac(tokens), SIGNATURE_FIXES.algorithm],
    [withOwnKey(tokens), SIGNATURE_FIXES.ownKey],
    [withOwnUrl(tokens, forgerUrl), SIGNATURE_FIXES.ownUrl],
  ];
  return Promise.all(
    kinds.flatMap(([kind, fix]) =>
      [...kind].map(async ([what, token]) => ({ what, token: await token, fix })),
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

function* withWrongSignature(tokens: TestTokens, admitted: string): Forgeries {
  for (const [beside, kid] of kidsOf(tokens))
    yield [`a key that was never published, with ${beside}`, tokens.withUnknownKey({ kid })];
  const [header, , signature = ''] = admitted.split('.');
  const unsigned = `${header}.${encode(tokens.claims())}.`;
  yield ['an empty signature', unsigned];
  // ECDSA with r = s = 0 fits any message, unless the verifier checks its inputs (§3.4).
  yield ['a signature of zeros', unsigned + 'A'.repeat(signature.length)];
}

/** Each keeps all that a cache might go by, except for one part. */
function* alteredCopiesOf(token: string): Forgeries {
  const [header, claims, signature = ''] = token.split('.');
  const { exp = 0, ...others } = decodeJwt(token);
  const later = encode({ ...others, exp: exp + 1 });
  // The last character has spare bits, so a change there may leave the signature as it was.
  const altered = signature.replace(/.(?=.$)/, (character) => (character === 'A' ? 'B' : 'A'));
  yield ['a copy of an admitted token with another signature', `${header}.${claims}.${altered}`];
  yield ['a copy of an admitted token with a later exp', `${header}.${later}.${signature}`];
}

function* withNoAlgorithm(tokens: TestTokens): Forgeries {
  for (const alg of NO_ALGORITHMS) {
    const name = alg === undefined ? 'no algorithm' : `the algorithm "${alg}"`;
    for (const [beside, kid] of kidsOf(tokens))
      yield [`${name} with ${beside}`, `${signingInput(tokens, alg, kid)}.`];
  }
}

function* withHmac(tokens: TestTokens): Forgeries {
  function sign(bits: number, secret: string | Buffer, kid: string | undefined): string {
    const input = signingInput(tokens, `HS${bits}`, kid);
    return `${input}.${createHmac(`sha${bits}`, secret).update(input).digest('base64url')}`;
  }
  const { jwk } = tokens.issuer;
  for (const bits of [256, 384, 512])
    for (const [form, secret] of spellingsOf(jwk))
      yield [`HS${bits} with the public key's ${form} as the secret`, sign(bits, secret, jwk.kid)];
  // A failed lookup may leave an empty or a default secret (§2.2), and a kid may be a path (§2.9).
  const emptyFile = `${'../'.repeat(12)}dev/null`;
  for (const [beside, kid] of [...kidsOf(tokens), ['a kid that is a path', emptyFile]])
    for (const secret of ['', 'secret'])
      yield [`HS256 with the secret "${secret}" and ${beside}`, sign(256, secret, kid)];
}

/** The forms in which libraries hold a public key. */
function* spellingsOf(jwk: JsonWebKey): Iterable<[string, string | Buffer]> {
  const key = createPublicKey({ key: jwk, format: 'jwk' });
  for (const type of jwk.n ? (['spki', 'pkcs1'] as const) : (['spki'] as const)) {
    const pem = key.export({ type, format: 'pem' }).toString();
    const der = key.export({ type, format: 'der' });
    yield [`PEM (${type})`, pem];
    yield [`trimmed PEM (${type})`, pem.trim()];
    yield [`DER (${type})`, der];
    yield [`base64 (${type})`, der.toString('base64')];
  }
  yield ['JWK', JSON.stringify(jwk)];
  if (jwk.n) yield ['modulus', Buffer.from(jwk.n, 'base64url')];
}

function* withOwnKey(tokens: TestTokens): Forgeries {
  const { jwk } = tokens.forger;
  const x5c = [unsignedCertificate(createPublicKey({ key: jwk, format: 'jwk' }))];
  for (const [beside, kid] of kidsOf(tokens)) {
    for (const [name, value] of Object.entries({ jwk: { ...jwk, kid }, x5c })) {
      const token = tokens.withUnknownKey({ kid, [name]: value });
      yield [`a token with its own key in ${name}, and ${beside}`, token];
    }
  }
}

/** Some libraries follow only https. That handshake fails, but the forger's server notices it. */
function* withOwnUrl(tokens: TestTokens, forgerUrl: string): Forgeries {
  for (const url of [forgerUrl, forgerUrl.replace('http:', 'https:')]) {
    for (const name of ['jku', 'x5u', 'kid'])
      yield [`a token whose ${name} is ${url}`, tokens.withUnknownKey({ [name]: url })];
    yield [`a token whose iss is ${url}`, tokens.forger.sign({ ...tokens.claims(), iss: url })];
  }
}
