import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkBundle } from '../../../src/bridge/keys/check-bundle.js';
import { Failure } from '../../../src/common/errors/failure.js';
import { mockAndBridge, runs, SEEDED } from '../../support/setup.js';

const PRIVATE = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'];
const nested = (levels) => `{"keys":[],"x":${'['.repeat(levels - 1)}${']'.repeat(levels - 1)}}`;
const sized = (bytes) => `{"keys":[],"x":"${'a'.repeat(bytes - 18)}"}`;

async function publish(bundle) {
  const { mock, bridge } = await mockAndBridge({ 'log-level': 'debug' });
  mock.setBundles({ 'spiffe://example.org': bundle });
  return { response: await bridge.get(), bridge };
}

test.each([
  ...PRIVATE.map((name) => [name, `{"keys":[{"kty":"RSA","${name}":"SECRET"}]}`, 'private key']),
  ['an escaped name', '{"keys":[{"kty":"EC","\\u0064" \n:"SECRET"}]}', 'private key'],
  ['an upper-case name', '{"keys":[{"kty":"EC","D":"SECRET"}]}', 'private key'],
  ['a dropped member', '{"keys":[{"kty":"EC","d":"SECRET"}],"keys":[]}', 'private key'],
  ['a member outside the keys', '{"keys":[],"old":[{"x":{"d":"SECRET"}}]}', 'private key'],
  [
    'a JWK in a string',
    JSON.stringify({ keys: [], x: '{"kty":"EC","d":"SECRET"}' }),
    'private key',
  ],
  ...[
    '{"\\u006bty":"EC","d":"SECRET"}',
    'old: {"kty":"EC",\n"d"\n:"SECRET",}',
    JSON.stringify(JSON.stringify('{"kty":"EC","\\u0064"\n:"SECRET"}')),
  ].map((x) => [`the string ${JSON.stringify(x)}`, JSON.stringify({ keys: [], x }), 'private key']),
  ['a PEM key', '{"keys":[],"x":"-----BEGIN EC PRIVATE KEY-----\\nSECRET"}', 'private key'],
  ['kty oct', '{"keys":[{"kty":"oct","kid":"SECRET"}]}', 'symmetric'],
  ['a dropped kty oct', '{"keys":[{"kty":"\\u006fct","kty":"EC"}]}', 'symmetric'],
  ['no bytes', '', 'not valid JSON'],
  ['broken JSON', '{"keys":[SECRET', 'not valid JSON'],
  ['text after the JSON', '{"keys":[]}SECRET', 'not valid JSON'],
  ['a byte-order mark', '\uFEFF{"keys":[]}', 'not valid JSON'],
  ['Latin-1', Buffer.from('{"keys":[],"x":"é"}', 'latin1'), 'not UTF-8'],
  ['an array', '[]', 'no "keys" array'],
  ['keys as an object', '{"keys":{}}', 'no "keys" array'],
  ['a null key', '{"keys":[null]}', 'not an object'],
  ['a key with no kty', '{"keys":[{"kid":"a"}]}', 'not an object'],
  ['33 levels', nested(33), 'nested'],
  ['500,000 levels', nested(500_000), 'nested'],
  ['a byte over 1 MiB', sized(2 ** 20 + 1), 'larger than 1 MiB'],
])('refused: %s', async (_name, bundle, cause) => {
  const { response, bridge } = await publish(bundle);
  expect(response.status).toBe(503);
  expect(bridge.logged('keys unavailable')).toMatchObject([
    { code: 'bundle_refused', cause: expect.stringContaining(cause) },
  ]);
  expect(JSON.stringify(bridge.logs)).not.toContain('SECRET');
});

test.each([
  ['an empty set', '{"keys":[]}'],
  ["go-spiffe's empty set", '{"keys":null}'],
  ['an unknown key type', '{"keys":[{"kty":"AKP","pub":"AA"}]}'],
  ['unknown members, spacing and escapes', ' {\r\n"keys" : [ ],"\\u00e9":1.0e2,"é😀":1e999}\n'],
  ['private names as values', '{"keys":[{"kty":"EC","kid":"d","x":["k","oct"],"y":"\\"d\\":["}]}'],
  ['a public JWK in a string', JSON.stringify({ keys: [], x: '{"kty":"EC","x":"d"}' })],
  ['500,000 backslashes', JSON.stringify({ keys: [], x: '\\'.repeat(500_000) })],
  ['32 levels', nested(32)],
  ['exactly 1 MiB', sized(2 ** 20)],
])('untouched: %s', async (_name, bundle) => {
  const { response } = await publish(bundle);
  expect(response.status).toBe(200);
  expect(response.body.equals(Buffer.from(bundle))).toBe(true);
});

describe('for any document', () => {
  const space = fc.constantFrom('', ' ', '\n', '\t\r ');
  const anySpelling = (word) =>
    fc
      .array(fc.boolean(), { minLength: word.length, maxLength: word.length })
      .map((escaped) =>
        [...word]
          .map((letter, at) => (escaped[at] ? `\\u00${letter.charCodeAt(0).toString(16)}` : letter))
          .join(''),
      );
  const tricky = fc.string({ unit: fc.constantFrom(...'"\\{}[]:,dké') });
  const harmless = fc
    .anything({ key: tricky.map((name) => `x${name}`), values: [tricky, fc.nat()], maxDepth: 4 })
    .map((value) => JSON.stringify(value));
  const check = (text) => checkBundle('example.org', Buffer.from(text));

  test('harmless members pass, byte for byte', () => {
    fc.assert(
      fc.property(harmless, harmless, space, (inner, outer, gap) => {
        const text = `{"keys":${gap}[{"kty":"EC","a":${inner}}],${gap}"b"${gap}:${outer}}`;
        expect(String(check(text).body)).toBe(text);
      }),
      { ...SEEDED, numRuns: runs(1000) },
    );
  });

  test('a private member is found at any depth, in any spelling, even if a parser drops it', () => {
    const name = fc.constantFrom(...PRIVATE).chain(anySpelling);
    const wrappers = fc.array(fc.tuple(fc.nat(2), harmless), { maxLength: 8 });
    fc.assert(
      fc.property(name, space, wrappers, (spelling, gap, layers) => {
        const hidden = layers.reduce(
          (inner, [kind, noise]) =>
            [`[${noise},${inner}]`, `{"a":${noise},"b":${inner}}`, `{"a":${inner},"a":${noise}}`][
              kind
            ],
          `{"${spelling}"${gap}:${gap}"x"}`,
        );
        expect(check(`{"keys":[{"kty":"EC","x":${hidden}}]}`).cause).toContain('private key');
      }),
      { ...SEEDED, numRuns: runs(1000) },
    );
  });

  test('damage never throws, and what still passes is a key set', () => {
    const good = '{"keys":[{"kty":"EC","kid":"a\\"b","x":[1,{"y":null}]}]}';
    fc.assert(
      fc.property(fc.nat(good.length), fc.nat(4), tricky, (at, cut, inserted) => {
        const text = good.slice(0, at) + inserted + good.slice(at + cut);
        expect(check(text) instanceof Failure || Array.isArray(JSON.parse(text).keys)).toBe(true);
      }),
      { ...SEEDED, numRuns: runs(2000) },
    );
  });
});
