// The JSON files were captured from Basil 0.7.1 on OpenBao 2.7.2 by the live tests.
import { createPublicKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { verifyJwtSvid } from '../../../src/index.js';
import { publicJwk } from '../../../src/mock/issuer.js';
import { mockAndBridge, mockBasil } from '../../support/setup.js';

describe.each(['RS256', 'ES256', 'ES384'])('%s', (alg) => {
  const golden = JSON.parse(readFileSync(new URL(`golden/${alg}.json`, import.meta.url)));

  test("the responses are Basil's own, and its token verifies", async () => {
    const { mock, bridge } = await mockAndBridge({}, { issuer: golden.issuer });
    mock.setBundles({ 'spiffe://example.org': golden.jwks.body });
    for (const [path, expected] of [
      ['/jwks.json', golden.jwks],
      ['/.well-known/openid-configuration', golden.discovery],
    ]) {
      const response = await bridge.get(path);
      expect({ ...response, body: String(response.body) }).toMatchObject(expected);
    }

    const claims = decodeJwt(golden.token);
    vi.useFakeTimers({ toFake: ['Date'], now: claims.iat * 1000 });
    onTestFinished(() => void vi.useRealTimers());
    const options = { url: `${bridge.url}/jwks.json`, audience: 'api' };
    expect(await verifyJwtSvid(golden.token, options)).toEqual(claims);
  });

  test('the mock would write the same bytes for these keys, and tokens of this shape', async () => {
    const keys = JSON.parse(golden.jwks.body).keys.map((key) =>
      publicJwk(alg, createPublicKey({ key, format: 'jwk' })),
    );
    expect(JSON.stringify({ keys })).toBe(golden.jwks.body);

    const shape = (token) => {
      const { exp, iat, ...claims } = decodeJwt(token);
      const members = Object.entries({ ...decodeProtectedHeader(token), ...claims });
      return [exp - iat, members.map(([name, value]) => `${name}: ${typeof value}`).sort()];
    };
    const mock = await mockBasil({ alg });
    expect(shape(await mock.mint({ audience: 'api' }))).toEqual(shape(golden.token));
  });
});
