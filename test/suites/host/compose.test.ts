import { expect, test } from 'vitest';
import { readPage, sectionOf } from '../../support/pages.js';
import { BASE_IMAGES, bootGuest } from './guest.js';

const MINT = `docker compose exec -T mock node basil-jwks-bridge.mjs \\
  mint --socket /run/basil/basil.sock --audience api`;
const CALL = 'curl -sS http://127.0.0.1:10000';
const WELCOME = 'welcome, spiffe://example.org/workload\n';

test('Compose brings up a gateway that admits a token, also after a restart of the bridge', async () => {
  const { type, until, follow } = await bootGuest();
  await type(BASE_IMAGES);
  const [output] = await follow(sectionOf(readPage('install.md'), 'Docker Compose'));
  expect(output).toContain('token A is rejected');

  await type(`TOKEN=$(${MINT})`);
  const admitted = () => until(`${CALL} --fail -H "Authorization: Bearer $TOKEN"`);
  expect(await admitted()).toBe(WELCOME);
  expect(await type(CALL)).toBe('Jwt is missing');

  await type('docker compose restart bridge');
  expect(await admitted()).toBe(WELCOME);
  await type('docker compose down --volumes');
});
