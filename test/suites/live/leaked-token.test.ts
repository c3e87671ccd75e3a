// "A leaked token" of docs/leaked-key.md, on a real Basil and the sample rules.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fetchJwtSvid } from '../../../src/common/workload/mint.js';
import { launchForwardAuth } from '../../support/forward-auth.js';
import { statusOf } from '../../support/http.js';
import { readPage, sectionOf } from '../../support/pages.js';
import { ROOT } from '../../support/processes.js';
import { serveProcess, tempFile } from '../../support/setup.js';
import { stackWith } from './setup.js';

const STEPS = sectionOf(readPage('leaked-key.md'), 'A leaked token');
const SAMPLE = readFileSync(`${ROOT}config/forward-auth.toml`, 'utf8');

test('the steps name the file that the packaged unit reads, and its reload is SIGHUP', () => {
  const [, file] = /In `(\S+)`/.exec(STEPS);
  const [, name] = /`systemctl reload (\S+)`/.exec(STEPS);
  const unit = readFileSync(`${ROOT}config/deploy/${name}.service`, 'utf8');
  expect(unit).toContain(`--config ${file}`);
  expect(unit).toContain("ExecReload=/bin/sh -c 'kill -HUP $MAINPID'");
});

test('the steps refuse a token that was admitted, and no other caller', async () => {
  const stack = await stackWith();
  const leaked = await fetchJwtSvid(stack.socket, 'orders');
  await stack.reload({ name: 'billing' });
  const other = await fetchJwtSvid(stack.socket, 'orders');

  const config = tempFile(SAMPLE, 'forward-auth.toml');
  const service = await launchForwardAuth({
    config,
    url: (await serveProcess(stack.socket)).jwks,
    listen: '127.0.0.1:0',
    'admin-listen': '127.0.0.1:0',
  });
  const target = { 'x-forwarded-method': 'GET', 'x-forwarded-uri': '/' };
  const ask = (token) =>
    statusOf(`${service.url}/shop`, { headers: { ...target, authorization: `Bearer ${token}` } });
  const statuses = () => Promise.all([leaked, other].map(ask));
  async function reloadWith(allow, logged) {
    writeFileSync(config, SAMPLE.replace('["spiffe://example.org/*"]', allow));
    service.stdout = '';
    service.child.kill('SIGHUP');
    await service.printed(logged);
  }
  expect(await statuses()).toEqual([200, 200]);

  await reloadWith('["billing"]', /the old rules stay/);
  expect(await statuses()).toEqual([200, 200]);
  await reloadWith('["spiffe://example.org/billing"]', /config reloaded/);
  expect(await statuses()).toEqual([403, 200]);
  // Taking out a rule's last caller must not make a bad file.
  await reloadWith('[]', /config reloaded/);
  expect(await statuses()).toEqual([403, 403]);
});
