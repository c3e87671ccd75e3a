// What users of 0.6.0 copied keeps working. The folder 0.6.0 has those files, unchanged.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { launchForwardAuth } from '../../support/forward-auth.js';
import { changed } from '../../support/gateways.js';
import { mockAndBridge, tempFile } from '../../support/setup.js';
import { ADMIN, send, WEB } from './faults.js';
import { EXT_AUTHZ, launchProxy, PROXIES } from './proxies.js';
import { startService } from './services.js';

const released = (name) => new URL(name, import.meta.url).pathname;

const startGate = (config, { url }) =>
  launchForwardAuth({ config, url, listen: '127.0.0.1:0', 'admin-listen': '127.0.0.1:0' });

async function expectRoutes(site, mock) {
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
}

test.each(PROXIES)(
  "0.6.0's rules and its config for %s work with today's gate and guards",
  async (name) => {
    const { mock, bridge } = await mockAndBridge();
    const rules = changed(readFileSync(released('0.6.0/forward-auth.toml'), 'utf8'), {
      ...(name === EXT_AUTHZ && {
        '[sites.shop.routes]': '[sites.shop]\nsource = "request-line"\n[sites.shop.routes]',
      }),
    });
    const [auth, service] = [await startGate(tempFile(rules), bridge), await startService()];
    const config = released('0.6.0');
    const { url } = await launchProxy(name, { config, auth: auth.url, service: service.url });
    await expectRoutes({ url, service }, mock);
  },
);
