import { expect, test } from 'vitest';
import { freePort, request } from '../../support/http.js';
import { bridgeOn, configFile, httpServer, mockAndBridge, mockBasil } from '../../support/setup.js';
import { check, saying } from '../../tools/check/run.js';

const DISCOVERY = '/.well-known/openid-configuration';

test.each([
  ['https://id.example', 'https://CDN.example/keys', ['/keys', '/keys/']],
  ['https://id.example/a', 'https://id.example/a/keys', ['/a/keys', '/keys']],
  ['https://id.example', 'https://cdn.example/:all/*', ['/:all/*']],
  ['https://id.example', 'https://cdn.example', ['/']],
])('with the issuer %s, discovery names %s and its path serves', async (issuer, uri, paths) => {
  const { mock, bridge } = await mockAndBridge({ 'jwks-uri': uri }, { issuer });
  const discovery = JSON.parse(await bridge.text(DISCOVERY));
  expect(discovery).toMatchObject({ issuer, jwks_uri: uri.toLowerCase() });
  for (const path of [...paths, '/jwks.json']) {
    expect((await bridge.get(path)).body).toEqual(mock.bundle());
  }
  expect(await bridge.status('/other/path')).toBe(404);
});

test('check --url compares the keys at jwks-uri', async () => {
  const mock = await mockBasil();
  const cached = mock.bundle();
  const cdn = await httpServer((_request, response) => response.end(cached));
  const listen = `127.0.0.1:${await freePort()}`;
  const [settings, jwks] = [{ 'jwks-uri': `${cdn}/keys` }, { listen, issuer: `http://${listen}` }];
  await bridgeOn(mock.socket, settings, jwks);
  const run = (path) => check(configFile(mock.socket, settings, jwks), '--url', jwks.issuer + path);

  for (const path of ['', '/keys']) expect((await run(path)).code).toBe(0);
  await mock.rotate();
  expect((await request(`${jwks.issuer}/jwks.json`)).body).toEqual(mock.bundle());
  for (const path of ['', '/jwks.json']) {
    expect(await run(path)).toMatchObject({ code: 1, 'public-keys': saying('fail', cdn) });
  }
});

test('with no discovery, check --url also compares the keys at the given address', async () => {
  const { mock, bridge } = await mockAndBridge();
  const other = await httpServer(({ url }, response) =>
    response
      .writeHead(url === '/jwks.json' ? 200 : 404)
      .end(url === '/jwks.json' ? '{"keys":[]}' : ''),
  );
  const config = configFile(mock.socket, { 'jwks-uri': `${bridge.url}/jwks.json` });
  expect((await check(config, '--url', bridge.url)).code).toBe(0);
  expect((await check(config, '--url', other)).code).toBe(1);
});

test('a 404 lists the routes, says why discovery is off, and repeats nothing', async () => {
  const { mock, bridge } = await mockAndBridge({ 'jwks-uri': 'https://cdn.example/keys' });
  const text = await bridge.text('/<script>');
  expect(text).toMatch(/\/jwks\.json\n.*\/keys\n.*jwks\.issuer is unset/s);
  expect(text).not.toMatch(/script|openid-configuration/);
  expect(await bridge.text(DISCOVERY)).toBe(text);

  const withIssuer = await bridgeOn(mock.socket, {}, { issuer: 'https://id.example' });
  expect(await withIssuer.text('/')).toMatch(/openid-configuration\n$/);
});
