// docs/verifiers.md on a real Basil, with the page's own snippets.
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { fetchJwtSvid } from '../../src/workload/mint.js';
import { gatewayAt, startEnvoy, startGatewayJs } from '../support/gateways.js';
import { freePort } from '../support/http.js';
import { blocksOf, readPage } from '../support/pages.js';
import { cli } from '../support/processes.js';
import { configFile, serveProcess } from '../support/setup.js';
import { stackWith } from './setup.js';

/** Both lines that the command prints. */
const forge = (stack, sub, aud) =>
  stack.shell(
    `basil mint-jwt --key-id signer --sub ${sub} --ttl-secs 3600 --claims-json '{"aud":"${aud}"}'`,
  );

test("verify, check, gateway.js and Envoy admit Basil's token and refuse a forged one", async () => {
  const stack = await stackWith();
  const { url, jwks } = await serveProcess(stack.socket);
  const good = await fetchJwtSvid(stack.socket, 'api');
  const printed = await forge(stack, 'spiffe://example.org/admin', 'api');
  const [forged] = printed.split('\n');
  expect(decodeJwt(forged)).toMatchObject({ iss: 'signer', sub: 'spiffe://example.org/admin' });

  for (const accepts of [await startGatewayJs(jwks), await startEnvoy(url)].map(gatewayAt)) {
    expect([await accepts(good), await accepts(forged)]).toEqual([true, false]);
  }
  for (const [args, words] of [
    [
      ['verify', '--url', url, '--audience', 'api', '--trust-domain', 'example.org'],
      /rejected: its iss "signer"/,
    ],
    [
      ['check', '--config', configFile(stack.socket), '--token'],
      /^fail +token-iss .*mint-jwt.*lacks spiffe_id/ms,
    ],
  ]) {
    expect((await cli([...args, good])).code).toBe(0);
    const { code, stdout, stderr } = await cli([...args, '-'], { input: printed });
    expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(words)]);
  }
});

test('a key with no spiffe_id needs --iss, until the label is added and Basil reloaded', async () => {
  const labels = ['svid_kind=jwt', 'trust_domain=example.org'];
  const stack = await stackWith([{ name: 'signer', alg: 'ES256', labels }]);
  const { url } = await serveProcess(stack.socket);
  const verify = async (...flags) => {
    const token = await fetchJwtSvid(stack.socket, 'api');
    return (await cli(['verify', '--url', url, '--audience', 'api', ...flags, token])).code;
  };
  expect([await verify(), await verify('--iss', 'signer')]).toEqual([1, 0]);
  labels.push('spiffe_id=spiffe://example.org');
  await stack.reload();
  expect(await verify()).toBe(0);
});

test("with a URL as iss, OpenBao's JWT auth needs discovery alone", async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const url = `http://${listen}`;
  const page = readPage('verifiers.md').replaceAll('https://keys.example.org', url);
  const { labels } = JSON.parse(`{${blocksOf(page, 'json')}}`);
  const stack = await stackWith([{ name: 'signer', alg: 'ES256', labels }]);
  await serveProcess(stack.socket, {}, { listen, issuer: url });
  await stack.shell(blocksOf(page, 'sh').join(''));
  const logIn = async (jwt) => stack.askBao('POST', 'auth/jwt/login', { role: 'web', jwt });
  const mint = (audience = 'openbao') => fetchJwtSvid(stack.socket, audience);

  expect(await logIn(await mint())).toContain('client_token');
  await stack.rotate('signer');
  expect(await logIn(await mint())).toContain('client_token');
  await expect(logIn(await mint('another'))).rejects.toThrow(/audience/);
  const [forged] = (await forge(stack, 'spiffe://example.org/web', 'openbao')).split('\n');
  await expect(logIn(forged)).rejects.toThrow(/issuer/);

  const config = configFile(stack.socket, {}, { issuer: url });
  const token = await mint();
  const { code, stdout } = await cli(['check', '-c', config, '--url', url, '--token', token]);
  expect([code, stdout.match(/^(warn|fail).*/m)]).toEqual([0, null]);

  // What the page says of OpenBao's cache.
  await stack.basil.stop();
  expect(await logIn(token)).toContain('client_token');
});
