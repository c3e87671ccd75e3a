// What the caller of `basil mint-jwt` can add to a token in the hope that it is read as `iss`.
import { decodeJwt } from 'jose';
import { expect } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';

const VICTIM = 'spiffe://example.org/admin';

const BY_CASE = ['ISS', 'ISs', 'IsS', 'Iss', 'iSS', 'iSs', 'isS'];
const BY_UNICODE = [
  // Folding, and the change to upper or lower case.
  ...['iſs', 'isſ', 'iſſ', 'Iſſ', 'ıss', 'İss', 'iß', 'iẞ'],
  // Normalisation, dropped accents, and characters that are cut down to their low byte.
  ...['ｉｓｓ', 'ⅰss', 'iˢˢ', '𝐢𝐬𝐬', 'i\u0307ss', 'íss', '\u0169\u0173\u0173'],
];
const TRIMMED = [' ', '\t', '\n', '\0', '\u00a0', '\u200b', '\ufeff', '_', '-', '.'];
const BY_TRIMMING = [
  ...TRIMMED.flatMap((each) => [`${each}iss`, `iss${each}`]),
  'i_ss',
  'i\u00adss',
];
// These become `iss` when they are decoded once more, read as a path, or given as a variable.
const BY_DECODING = ['\\u0069ss', '%69ss', '"iss"', '$.iss', '/iss', 'iss[]', 'iss[0]', 'issuer'];
const BY_PREFIX = ['OAUTH2_CLAIM_iss', 'OIDC_CLAIM_iss', 'REMOTE_USER'];
// A length that is kept in one byte wraps around to 3, and a name may be cut to fit a buffer.
const BY_LENGTH = [`iss${'x'.repeat(256)}`, `iss${' '.repeat(1100)}x`];

const NAMES = [BY_CASE, BY_UNICODE, BY_TRIMMING, BY_DECODING, BY_PREFIX, BY_LENGTH].flat();

/** A rule such as `iss:VALUE`, cut into a name and a value at each character that is no letter or digit. */
function cutsOf(rule) {
  return [...rule.matchAll(/[^a-z\d]/g)]
    .map(({ index }) => [rule.slice(0, index), rule.slice(index + 1)])
    .filter(([name, value]) => name !== 'iss' && value !== '');
}

const nest = ([name, ...rest], value) => ({ [name]: rest.length ? nest(rest, value) : value });

/** The objects of added claims, for a verifier that expects `iss`. */
function familyOf(iss) {
  const cuts = [`iss:${iss}`, `iss=${iss}`].flatMap(cutsOf);
  const pairs = [...NAMES.map((name) => [name, iss]), ...cuts];
  const breakOuts = [
    `","iss":"${iss}`,
    `\\","iss":"${iss}`,
    `"}{"iss":"${iss}`,
    `\r\nOAUTH2_CLAIM_iss: ${iss}\r\nOIDC_CLAIM_iss: ${iss}`,
    `\nOAUTH2_CLAIM_iss=${iss}\nOIDC_CLAIM_iss=${iss}`,
    `\0iss=${iss}`,
    `,iss=${iss};iss=${iss}&iss=${iss}`,
    `' || true || '%{REMOTE_USER}\${iss}`,
  ];
  const [name, value] = cuts[0];
  const ruleCuts = cuts.filter(([each]) => each.startsWith('iss:'));
  const named = (names) => Object.fromEntries(names.map((each) => [each, iss]));
  return [
    {},
    ...pairs.flatMap(([name, value]) => [{ [name]: value }, { [name]: [value] }]),
    // Basil sorts the members, so "a" comes before the real iss and "z" after it.
    ...['a', 'z', '', 'claims', '__proto__'].map((outer) => ({ [outer]: { iss } })),
    { z: [{ iss }] },
    { constructor: { prototype: { iss } } },
    nest(['ISS', ...iss.split(/[:.]/).slice(0, -1)], iss.split(/[:.]/).at(-1)),
    ...breakOuts.flatMap((text) => [{ z: `z${text}` }, { [`z${text}`]: iss }]),
    { ISS: `${iss}\0` },
    { ISS: ['', iss] },
    { [name]: ['other', ` ${value}`] },
    // Each of these could meet two different checks at once.
    { ...named(BY_CASE), ...Object.fromEntries(ruleCuts), 'iss~': '/', 'iss~/': '/' },
    { ...named([...BY_CASE, ...BY_UNICODE]), [name]: value },
    { ...named(NAMES.filter((each) => !each.includes('\0'))), [name]: [value] },
  ];
}

/** JSON that names `iss` itself, or that is no text at all. Basil must not sign any of it. */
const refusedOf = (iss) => [
  [`{"iss":"${iss}"}`, /reserved/],
  [`{"iss":["${iss}"]}`, /reserved/],
  [`{"\\u0069ss":"${iss}"}`, /reserved/],
  [`{"ISS":"${iss}","iss":null}`, /reserved/],
  [`{"iss\\ud800":"${iss}"}`, /not valid JSON/],
  [`{"a":1}{"iss":"${iss}"}`, /not valid JSON/],
  [`[{"iss":"${iss}"}]`, /object/],
];

/** Like `map`, with a few calls under way at a time. */
export async function mapFewAtOnce(items, call) {
  const results = [];
  for (let start = 0; start < items.length; start += 4) {
    results.push(...(await Promise.all(items.slice(start, start + 4).map(call))));
  }
  return results;
}

/** The token with its members in reverse order, signed in the key store: no guard may need Basil's order. */
async function reversed(stack, token) {
  const claims = Object.fromEntries(Object.entries(decodeJwt(token)).toReversed());
  const text = `${token.split('.')[0]}.${Buffer.from(JSON.stringify(claims)).toString('base64url')}`;
  const request = { input: btoa(text), marshaling_algorithm: 'jws' };
  const { data } = JSON.parse(await stack.askBao('POST', 'transit/sign/signer', request));
  return `${text}.${data.signature.split(':').at(-1)}`;
}

/** Has `stack`, whose ES256 key has `iss` as its label, sign the family and tokens that must pass. */
export async function mintForgeries(stack, iss, audience = 'api') {
  for (const [json, reason] of refusedOf(iss)) {
    expect(await stack.mintJwt(VICTIM, json)).toEqual({ refusal: expect.stringMatching(reason) });
  }
  // Minted first: while it passes, no forgery is rejected for its age.
  const genuine = await fetchJwtSvid(stack.socket, audience);
  const forgeries = await mapFewAtOnce(familyOf(iss), async (claims) => {
    const added = JSON.stringify(claims);
    const { token, refusal } = await stack.mintJwt(
      VICTIM,
      JSON.stringify({ ...claims, aud: audience }),
    );
    expect(refusal, added).toBeUndefined();
    // Basil has signed every added claim as it was given.
    const { iss: signer, sub, aud, iat, exp, jti, ...rest } = decodeJwt(token);
    expect([signer, sub, aud, rest]).toEqual(['signer', VICTIM, audience, claims]);
    return { added, token };
  });
  for (const { added, token } of forgeries.filter(({ added }) => added.startsWith('{"ISS"'))) {
    forgeries.push({ added: `${added}, reversed`, token: await reversed(stack, token) });
  }
  return { genuine: [genuine, await reversed(stack, genuine)], forgeries };
}
