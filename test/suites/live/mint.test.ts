import { expect, test } from 'vitest';
import { cli } from '../../support/processes.js';
import { NOBODY } from '../../support/setup.js';
import { stackWith } from './setup.js';
import { rule } from './stack.js';

// page.test.ts has the user who may not open the socket.
test('each way that mint fails names its cause and its fix', async () => {
  const stack = await stackWith();
  const mint = (...flags) => cli(['mint', '--socket', stack.socket, '--audience', 'api', ...flags]);
  const failing = (words) => ({ code: 1, stdout: '', stderr: expect.stringMatching(words) });
  const { uid, rules } = stack;
  expect((await mint()).code).toBe(0);
  expect(await mint('--spiffe-id', 'spiffe://example.org/admin')).toEqual(
    failing(/will not mint for .*; leave out --spiffe-id/),
  );

  await stack.reload({ uid: NOBODY - 1 });
  expect(await mint()).toEqual(failing(`no subject for uid ${uid}.*"subjects"`));
  await stack.reload({ uid, rules: [rule('rotate', ['signer'])] });
  expect(await mint()).toEqual(failing(/does not grant uid \d+ op:mint.*; add a rule/));
  stack.keys.signer.labels = [];
  await stack.reload({ rules });
  expect(await mint()).toEqual(failing(/no issuer key; .*svid_kind=.*trust_domain=.*spiffe_id=/));
  await stack.basil.stop();
  expect(await mint()).toEqual(failing(/(no such socket|nobody is listening).*; start Basil/));
});

test("check names the character in a user's name that makes Basil's sub no SPIFFE ID", async () => {
  const stack = await stackWith();
  await stack.reload({ name: 'web@eu' });
  const flags = ['--socket', stack.socket];
  const token = (await cli(['mint', ...flags, '--audience', 'api'])).stdout;
  const { stdout } = await cli(['check', ...flags, '--listen', '127.0.0.1:0', '--token', token]);
  expect(stdout).toMatch(/^fail +token-sub .*web@eu.*the character "@"\n.*config.names.users/m);
});
