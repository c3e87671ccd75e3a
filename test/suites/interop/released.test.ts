// What a user of 0.4.0 copied keeps working. The folder 0.4.0 has those files, unchanged.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { launchForwardAuth } from '../../support/forward-auth.js';
import { changed } from '../../support/gateways.js';
import { freePort, statusOf } from '../../support/http.js';
import { launchNginx } from '../../support/nginx.js';
import { mockAndBridge, stopLater, tempDir } from '../../support/setup.js';
import { ADMIN, send, WEB } from './faults.js';
import { startService } from './services.js';

const released = (name) => new URL(`0.4.0/${name}`, import.meta.url).pathname;

test("a rules file of 0.4.0 works behind that version's nginx site", async () => {
  const { mock, bridge } = await mockAndBridge();
  const auth = await launchForwardAuth({
    config: released('forward-auth.toml'),
    url: bridge.url,
    listen: '127.0.0.1:0',
    'admin-listen': '127.0.0.1:0',
  });
  const [service, address] = [await startService(), `127.0.0.1:${await freePort()}`];
  const config = changed(readFileSync(released('site.conf'), 'utf8'), {
    'listen 8000': `listen ${address}`,
    '/var/log/nginx/': '',
    '127.0.0.1:8080': new URL(service.url).host,
    '127.0.0.1:8222': new URL(auth.url).host,
    '127.0.0.1:8224': '127.0.0.1:1',
  });
  const site = { url: `http://${address}`, service };
  await stopLater(launchNginx(tempDir(), config)).until(() => statusOf(site.url));

  async function outcome(path, spiffeId) {
    const token = spiffeId && (await mock.mint({ audience: 'orders', spiffeId }));
    const { status, reached } = await send(
      site,
      path,
      token && ['Authorization', `Bearer ${token}`],
    );
    return [status, ...reached.flatMap((seen) => seen.callers())];
  }
  expect(await outcome('/healthz')).toEqual([200]);
  expect(await outcome('/')).toEqual([401]);
  expect(await outcome('/', WEB)).toEqual([200, WEB]);
  expect(await outcome('/admin', WEB)).toEqual([403]);
  expect(await outcome('/admin', ADMIN)).toEqual([200, ADMIN]);
});
