// Discovery never leads to plain HTTP across the line between loopback and the network.
import { expect, onTestFinished, test, vi } from 'vitest';
import { createVerifier, verifyJwtSvid } from '../../src/index.js';
import { Locator } from '../../src/verify/locator.js';
import { gateOn } from '../support/forward-auth.js';
import { statusOf } from '../support/http.js';
import { cli } from '../support/processes.js';
import { httpServer, mockAndBridge, mockBasil } from '../support/setup.js';

const DISCOVERY = '/.well-known/openid-configuration';
const [iss, audience] = ['spiffe://example.org', 'api'];

async function keysUrlOf(url, jwksUri) {
  const locator = new Locator(new URL(url));
  await locator.step(async (asked) => ({ url: asked, json: { jwks_uri: jwksUri } }));
  return locator.keysUrl;
}

test.each([
  ['http://far:1', 'http://127.0.0.1:2/k', 'http://far:1/jwks.json'],
  ['http://far:1', 'HTTP://0x7f.1:2/k', 'http://far:1/jwks.json'],
  ['https://far', 'http://localhost/k', 'https://far/jwks.json'],
  ['http://far/id/', 'http://[::1]/k', 'http://far/id/jwks.json'],
  [`http://far/id${DISCOVERY}`, 'http://0.0.0.0/k', 'http://far/id/jwks.json'],
  ['http://far/a/openid.json', 'http://ip6-localhost/k', 'http://far/jwks.json'],
  ['http://127.0.0.1:1', 'http://far/k', 'http://127.0.0.1:1/jwks.json'],
  ['https://localhost', 'http://far/k', 'https://localhost/jwks.json'],
  ['http://127.0.0.1:1', 'https://far/k', 'https://far/k'],
  ['http://far', 'https://localhost/k', 'https://localhost/k'],
  ['http://far', 'http://other/k', 'http://other/k'],
  ['http://localhost:1', 'http://127.0.0.1:2/k', 'http://127.0.0.1:2/k'],
])('from %s, the jwks_uri %s leads to %s', async (url, jwksUri, keysUrl) => {
  expect(await keysUrlOf(url, jwksUri)).toBe(keysUrl);
});

test("another host's bridge does not send the verifier to a local user's keys", async () => {
  const stranger = await mockBasil();
  const issuer = await httpServer((_, response) => response.end(stranger.bundle()));
  const { mock, bridge } = await mockAndBridge({}, { issuer });
  // Only a URL beyond loopback goes through `fetch`, so this puts the bridge on that other host.
  const [url, realFetch] = ['http://far.invalid', fetch];
  const spy = vi.spyOn(globalThis, 'fetch');
  spy.mockImplementation((asked, init) => realFetch(asked.replace(url, bridge.url), init));
  onTestFinished(() => spy.mockRestore());
  const verify = async (basil) => verifyJwtSvid(await basil.mint({ audience }), { url, audience });
  await expect(verify(stranger)).rejects.toMatchObject({ code: 'unknown_kid' });
  expect(await verify(mock)).toMatchObject({ iss });
});

test('a local bridge whose issuer is plain HTTP elsewhere serves every verifier', async () => {
  const { mock, bridge } = await mockAndBridge({}, { issuer: 'http://far.invalid' });
  const [{ url }, token] = [bridge, await mock.mint({ audience })];
  const { verify, close } = createVerifier({ url, iss, audience });
  onTestFinished(close);
  expect(await verify(token)).toMatchObject({ iss });
  const args = ['verify', '--url', url, '--audience', audience, '-'];
  expect(await cli(args, { input: token })).toMatchObject({ code: 0 });
  const gate = await gateOn(url, { allow: [`${iss}/*`] });
  expect(await statusOf(gate.url, { headers: { authorization: `Bearer ${token}` } })).toBe(200);
});

test('if the named host has no keys, the error says what was not followed', async () => {
  const url = await httpServer((request, response) =>
    request.url === DISCOVERY
      ? response.end('{"jwks_uri":"http://far.invalid/k"}')
      : response.writeHead(404).end(),
  );
  const token = await (await mockBasil()).mint({ audience });
  await expect(verifyJwtSvid(token, { url, audience })).rejects.toThrow(
    /jwks.json answered 404; discovery points to http:\/\/far.invalid\/k, but plain HTTP/,
  );
});
