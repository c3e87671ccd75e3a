// docs/verifiers.md on a real Basil, with the page's own snippets.
import { expect, test } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';
import { blocksOf, readPage } from '../../support/pages.js';
import { cli, ON_EXECUTABLE, ROOT } from '../../support/processes.js';
import { configFile, serveProcess } from '../../support/setup.js';
import { mapFewAtOnce, mintForgeries } from './forgeries.js';
import { publicHost, workloadHost } from './public-host.js';
import { stackWith } from './setup.js';
import { ISSUER, labelsFor } from './stack.js';

test.each([
  ['spiffe://example.org', {}, ['--trust-domain', 'example.org']],
  [ISSUER, { issuer: ISSUER }, ['--iss', ISSUER]],
])(
  "with %s as iss, verify and check admit Basil's token and no forgery",
  { timeout: 900_000 },
  async (iss, jwks, flags) => {
    const stack = await stackWith([{ name: 'signer', alg: 'ES256', labels: labelsFor(iss) }]);
    const bridge = await serveProcess(stack.socket);
    const family = await mintForgeries(stack, iss);
    // Node takes four times as long to start the same code, so it gets a sample.
    const forgeries = family.forgeries.filter((_, index) => ON_EXECUTABLE || index % 15 === 0);
    // With both lines that the command prints.
    const printed = await stack.shell(
      `basil mint-jwt --key-id signer --sub spiffe://example.org/admin --ttl-secs 900 --claims-json '{"aud":"api"}'`,
    );
    for (const [args, words] of [
      [
        ['verify', '--url', bridge.jwks, '--audience', 'api', ...flags],
        /rejected: its iss .*"signer"/,
      ],
      [
        ['check', '--config', configFile(stack.socket, {}, jwks), '--token'],
        /^fail +token-iss .*mint-jwt.*lacks spiffe_id/ms,
      ],
    ]) {
      expect((await cli([...args, await fetchJwtSvid(stack.socket, 'api')])).code).toBe(0);
      await mapFewAtOnce([{ token: printed }, ...forgeries], async ({ added, token }) => {
        const { code, stdout, stderr } = await cli([...args, '-'], { input: token });
        expect([code, stdout + stderr], added).toEqual([1, expect.stringMatching(words)]);
      });
    }
  },
);

test("a test token's URL has the address of --listen, where the gateway reaches the command", async () => {
  const [host, listen] = [await workloadHost({}), '192.0.2.1:8211'];
  await host.shell('PATH=$PATH:/usr/sbin ip address add 192.0.2.1/32 dev lo');
  const gateway = `${ROOT}config/verifiers/jose/gateway.js`;
  host.start(process.execPath, [gateway, `http://${listen}/jwks.json`, '8000']);
  const flags = `--audience api --alg ES256 --listen ${listen} --skip dropped-key --skip outage`;
  expect(await host.shell(`basil-jwks-bridge test-gateway http://127.0.0.1:8000 ${flags}`)).toMatch(
    /^ok +signature .*never contacted http:\/\/192\.0\.2\.1:\d+,/m,
  );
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
  const { labels } = JSON.parse(`{${blocksOf(readPage('verifiers.md'), 'json')}}`);
  const stack = await stackWith([{ name: 'signer', alg: 'ES256', labels }]);
  const host = await publicHost(stack);
  const logIn = (jwt) => host.shell(`bao write auth/jwt/login role=web jwt=${jwt}`);
  const mint = (audience = 'openbao') => fetchJwtSvid(stack.socket, audience);

  expect(await logIn(await mint())).toContain('token_accessor');
  await stack.rotate('signer');
  const token = await mint();
  expect(await logIn(token)).toContain('token_accessor');
  await expect(logIn(await mint('another'))).rejects.toThrow(/audience/);
  const forged = await stack.mintJwt('spiffe://example.org/web', '{"aud":"openbao"}');
  await expect(logIn(forged.token)).rejects.toThrow(/issuer/);

  const check = `basil-jwks-bridge check -c ${host.config} --url ${ISSUER} --token ${token}`;
  expect(await host.shell(check)).not.toMatch(/^(warn|fail)/m);

  // What the page says of OpenBao's cache.
  await stack.basil.stop();
  expect(await logIn(token)).toContain('token_accessor');
});
