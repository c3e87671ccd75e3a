// Clients that are given the issuer's URL and nothing else.
import { describe, expect, test } from 'vitest';
import { freePort } from '../support/http.js';
import { ROOT } from '../support/processes.js';
import { mintAt, mockBasil, serveProcess } from '../support/setup.js';
import { startSpring, verifierAt } from './stacks.js';

describe.each([
  [
    'go-oidc with no insecure option',
    (url) => verifierAt(url, [`${ROOT}.cache/verify-go`], {}, url),
  ],
  [
    'Spring with issuer-uri',
    (url) => startSpring('discovery.properties', { 'https://keys.example.org': url }),
  ],
])('%s', (_name, start) => {
  async function setUp(mockOptionsFor) {
    const listen = `127.0.0.1:${await freePort()}`;
    const issuer = `http://${listen}`;
    const mock = await mockBasil(mockOptionsFor(issuer));
    await serveProcess(mock.socket, {}, { listen, issuer });
    return { mock, accepts: await start(issuer) };
  }

  test.each(['RS256', 'ES256', 'ES384'])('accepts %s tokens whose iss is the URL', async (alg) => {
    const { mock, accepts } = await setUp((iss) => ({ alg, iss }));
    expect(await accepts(await mintAt(mock, 0))).toBe(true);
    expect(await accepts(await mintAt(mock, 2))).toBe(true);
    expect(await accepts(await mock.mint({ audience: 'another' }))).toBe(false);
    mock.rotate();
    expect(await accepts(await mintAt(mock, 0))).toBe(true);
  });

  test.each(['spiffe://example.org', 'signer'])('rejects the iss %s', async (iss) => {
    const { mock, accepts } = await setUp(() => ({ iss }));
    expect(await accepts(await mintAt(mock, 0))).toBe(false);
  });

  test('fails closed', async () => {
    const { mock, accepts } = await setUp((iss) => ({ iss }));
    const token = await mintAt(mock, 0);
    expect(await accepts(token)).toBe(true);
    mock.setFault('FAILED_PRECONDITION');
    await expect.poll(() => accepts(token, [401, 500])).toBe(false);
  });
});
