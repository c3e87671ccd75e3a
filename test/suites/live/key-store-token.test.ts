// Basil's token for OpenBao: the policy and the renewal that docs/production.md gives it.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { recipe } from '../../support/gateways.js';
import { readPage } from '../../support/pages.js';
import { cli, ROOT } from '../../support/processes.js';
import { bridgeOn } from '../../support/setup.js';
import { stackWith } from './setup.js';
import { rule } from './stack.js';

const POLICY = `${ROOT}config/deploy/host/basil-policy.hcl`;
const CREATE = /bao token create .*?-field=token/s.exec(readPage('production.md'))[0];
const RENEW = /^ExecStart=(.*)$/m.exec(recipe('deploy/host/basil-token.service', {}))[1];

const succeeds = (promise) =>
  promise.then(
    () => true,
    () => false,
  );

async function hostWithPolicy() {
  const stack = await stackWith([{ name: 'signer', alg: 'RS256' }]);
  await stack.shell(`bao policy write basil "${POLICY}"`);
  // The unit runs the binary from the PATH, and gives it the token on standard input.
  await stack.shell('ln -s "$BAO_BIN" bao');
  const bridge = await bridgeOn(stack.socket, { 'timeout-ms': 30_000 });
  return {
    stack,
    bridge,
    createToken: (period, file) => stack.shell(`${CREATE.replace('720h', period)} > ${file}`),
    renew: () => stack.shell(`PATH=$PWD:$PATH ${RENEW} < token`),
    mint: () => cli(['mint', '--socket', stack.socket, '--audience', 'api']),
    async giveBasilTheToken() {
      await stack.basil.stop('SIGKILL');
      await stack.shell(`basil bundle set-backend bundle.sealed --open passphrase:file=passphrase \
        --backend id=bao,type=openbao,addr=$BAO_ADDR,token-file=token`);
      await stack.startBasil();
    },
  };
}

test('the policy is enough to publish, mint, rotate and renew, and each block is needed', async () => {
  const { stack, bridge, createToken, renew, mint, giveBasilTheToken } = await hostWithPolicy();
  await createToken('720h', 'token');
  await giveBasilTheToken();
  const rotates = () => succeeds(stack.rotate('signer'));
  const uses = {
    'transit/keys/signer': async () => (await bridge.status()) === 200,
    'transit/sign/signer': async () => (await mint()).code === 0,
    'transit/keys/signer/rotate': rotates,
    'transit/keys/signer/config': rotates,
    'auth/token/renew-self': () => succeeds(renew()),
  };
  for (const [path, works] of Object.entries(uses)) expect(await works(), path).toBe(true);
  expect(await renew()).toBe(String(720 * 3600));
  await expect(
    stack.shell('BAO_TOKEN=$(cat token) bao write transit/keys/signer/config exportable=true'),
  ).rejects.toThrow('permission denied');

  const whole = readFileSync(POLICY, 'utf8');
  for (const [block, path] of whole.matchAll(/^path "(.*?)".*?^}/gms)) {
    await stack.askBao('PUT', 'sys/policies/acl/basil', { policy: whole.replace(block, '') });
    expect(await uses[path](), `without ${path}`).toBe(false);
  }
});

test("a standby key needs the policy's blocks again, and no new token", async () => {
  const { stack, createToken, giveBasilTheToken } = await hostWithPolicy();
  await createToken('720h', 'token');
  await giveBasilTheToken();
  await stack.basil.stop('SIGKILL');
  await stack.shell('bao write transit/keys/signer_2 type=rsa-2048');
  const labels = ['svid_kind=jwt', 'trust_domain=standby.example.org'];
  stack.keys.signer_2 = { ...stack.keys.signer, path: 'signer_2', labels };
  stack.rules = [rule('rotate', ['signer_2'])];
  await expect(stack.startBasil()).rejects.toThrow('signer_2');

  const whole = readFileSync(POLICY, 'utf8');
  const blocks = whole.match(/^path "transit.*?^}\n/gms).join('');
  const policy = whole + blocks.replaceAll('signer', 'signer_2');
  await stack.askBao('PUT', 'sys/policies/acl/basil', { policy });
  await stack.startBasil();
  expect(await stack.rotate('signer_2')).toBe('version: 2\n');
});

test('a renewed token outlives its period, and without renewal every sign-in stops', async () => {
  const { stack, bridge, createToken, renew, mint, giveBasilTheToken } = await hostWithPolicy();
  await createToken('10s', 'token');
  // The twin is younger and is never renewed, so once it has run out a whole period has passed.
  async function renewUntilTwinRunsOut() {
    await Promise.all([renew(), createToken('10s', 'twin')]);
    const token = await stack.shell('cat twin');
    do await renew();
    while (await succeeds(stack.askBao('POST', 'auth/token/lookup', { token })));
  }
  await Promise.all([giveBasilTheToken(), renewUntilTwinRunsOut()]);
  const [minted] = await Promise.all([mint(), renew()]);
  expect([minted.code, await bridge.status()]).toEqual([0, 200]);

  stack.basil.stdout = '';
  await expect.poll(bridge.status, { timeout: 60_000, interval: 250 }).toBe(503);
  expect((await mint()).stderr).toMatch(/unavailable/i);
  expect(stack.basil.stdout).not.toMatch(/WARN|ERROR/);
  await expect(renew()).rejects.toThrow('permission denied');

  await createToken('720h', 'token');
  await giveBasilTheToken();
  expect([(await mint()).code, await bridge.status()]).toEqual([0, 200]);
});
