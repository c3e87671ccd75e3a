// OpenBao and Kubernetes, which keep their keys until they meet an unknown kid, on a real Basil.
import { expect, test } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';
import { recipe } from '../../support/gateways.js';
import { startApiServer } from '../../support/kubernetes.js';
import { publicHost, sectionOf } from '../live/public-host.js';
import { stackWith } from '../live/setup.js';
import { ISSUER, labelsFor } from '../live/stack.js';
import { addStandbyKey, BOTH, swap } from '../live/standby.js';

const WEB = 'spiffe://example.org/web';

const logInToOpenBao = async (host, { socket }) =>
  host.shell(
    `bao write -field=token auth/jwt/login role=web jwt=${await fetchJwtSvid(socket, 'openbao')}`,
  );

test.each([
  ['with', true],
  ['without', false],
])('the steps of docs/leaked-key.md retire a key %s a standby key', async (_, hasStandby) => {
  const stack = await stackWith([{ name: 'signer', alg: 'RS256', labels: labelsFor(ISSUER) }]);
  if (hasStandby) await addStandbyKey(stack);
  const host = await publicHost(stack, { 'max-age-secs': 30, ...(hasStandby && BOTH) });
  const step = (number) => host.follow(sectionOf('leaked-key.md', `${number}. `));
  const { whoIs } = await startApiServer(
    host,
    recipe('verifiers/kubernetes/authentication.yaml', { ':30210': '' }),
  );
  const whoAmI = async () => whoIs(await fetchJwtSvid(stack.socket, 'kubernetes'));
  await expect.poll(whoAmI, { timeout: 60_000, interval: 500 }).toBe(WEB);
  const session = await logInToOpenBao(host, stack);
  const useSession = () => host.shell(`BAO_TOKEN=${session} bao token lookup`);

  await step(1);
  if (hasStandby) await swap(stack);
  await step(2);

  // The control. After a swap, not even new tokens make either of them fetch.
  if (hasStandby) {
    expect(await whoAmI()).toBe(WEB);
    await logInToOpenBao(host, stack);
  }
  expect(await host.shell('sh try.sh')).toMatch(/^OpenBao: 200\nKubernetes: 200\n/);
  expect(await useSession()).toContain('auth/jwt/login');

  await step(3);
  await expect
    .poll(() => host.shell('sh try.sh'), { timeout: 90_000, interval: 1000 })
    .toContain('Kubernetes: 401');
  await step(4);
  await expect(useSession()).rejects.toThrow(/permission denied/);
  expect(await whoAmI()).toBe(WEB);
  expect(await logInToOpenBao(host, stack)).toMatch(/^s\./);
});
