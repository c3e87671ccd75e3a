// OpenBao and Kubernetes, which keep their keys until they meet an unknown kid, on a real Basil.
import { expect, test } from 'vitest';
import { fetchJwtSvid } from '../../src/workload/mint.js';
import { publicHost, sectionOf } from '../live/public-host.js';
import { stackWith } from '../live/setup.js';
import { ISSUER, labelsFor } from '../live/stack.js';
import { addStandbyKey, BOTH, swap } from '../live/standby.js';
import { KUBERNETES_AUTHENTICATOR } from '../support/gateways.js';
import { ROOT } from '../support/processes.js';

const RECIPE = `${ROOT}config/verifiers/kubernetes/authentication.yaml`;
const API = 'https://kubernetes.example.org:6443/api';
const WEB = 'spiffe://example.org/web';
const SHORT_MAX_AGE = { 'max-age-secs': 30 };

const stackWithUrl = (alg = 'RS256') =>
  stackWith([{ name: 'signer', alg, labels: labelsFor(ISSUER) }]);

async function startApiServer(host) {
  const server = host.start(KUBERNETES_AUTHENTICATOR, [
    RECIPE,
    '127.0.0.1:6443',
    host.cert,
    host.key,
  ]);
  await server.until(() => host.shell(`curl -s ${API}`).catch(() => false));
  return server;
}

/** The name under which a new token signs in to Kubernetes, or the reason why it does not. */
const whoAmI = async (host, { socket }, audience = 'kubernetes') =>
  host.shell(`curl -s ${API} -H 'Authorization: Bearer ${await fetchJwtSvid(socket, audience)}'`);

const logInToOpenBao = async (host, { socket }) =>
  host.shell(
    `bao write -field=token auth/jwt/login role=web jwt=${await fetchJwtSvid(socket, 'openbao')}`,
  );

test.each([
  ['admits', 'ES384', SHORT_MAX_AGE, WEB],
  ['rejects', 'ES256', {}, 'failed to verify id token signature'],
])(
  'after a plain rotation Kubernetes %s a new %s token, with %j',
  async (_, alg, settings, answer) => {
    const stack = await stackWithUrl(alg);
    const host = await publicHost(stack, settings);
    await startApiServer(host);
    expect(await whoAmI(host, stack)).toBe(WEB);
    expect(await whoAmI(host, stack, 'another')).toContain('audience');
    await stack.rotate('signer');
    expect(await whoAmI(host, stack)).toContain(answer);
  },
);

test.each([
  ['with', true],
  ['without', false],
])('the steps of docs/rotation.md retire a leaked key %s a standby key', async (_, hasStandby) => {
  const stack = await stackWithUrl();
  if (hasStandby) await addStandbyKey(stack);
  const host = await publicHost(stack, { ...SHORT_MAX_AGE, ...(hasStandby && BOTH) });
  const step = (number) => host.follow(sectionOf('rotation.md', `${number}. `));
  const apiServer = await startApiServer(host);
  const session = await logInToOpenBao(host, stack);
  const useSession = () => host.shell(`BAO_TOKEN=${session} bao token lookup`);

  await step(1);
  if (hasStandby) await swap(stack);
  await step(2);

  // The control. After a swap, not even new tokens make either of them fetch.
  if (hasStandby) {
    expect(await whoAmI(host, stack)).toBe(WEB);
    await logInToOpenBao(host, stack);
  }
  expect(await host.shell('sh try.sh')).toMatch(/^OpenBao: 200\nKubernetes: 200\n/);
  expect(await useSession()).toContain('auth/jwt/login');

  await apiServer.stop();
  await startApiServer(host);
  await step(3);
  await step(4);
  await expect(useSession()).rejects.toThrow(/permission denied/);
  expect(await whoAmI(host, stack)).toBe(WEB);
  expect(await logInToOpenBao(host, stack)).toMatch(/^s\./);
});
