import { expect, test } from 'vitest';
import { addressesOverlap } from '../../../src/common/server/addresses.js';
import { startForwardAuth } from '../../support/forward-auth.js';
import { freePort, statusOf } from '../../support/http.js';
import { mockAndBridge } from '../../support/setup.js';

test.each([
  ['127.0.0.1', '127.0.0.1', true],
  ['127.0.0.1', '127.0.0.2', false],
  ['0.0.0.0', '127.0.0.2', true],
  ['0.0.0.0', '::1', false],
  ['::', '127.0.0.1', true],
  ['0::0', '::1', true],
  ['::1', '0:0::1', true],
  ['::1', '127.0.0.1', false],
  ['::ffff:127.0.0.1', '127.0.0.1', true],
  ['fe80::1%lo', '::1', false],
])('whether one port on %s and on %s collides: %s', (first, second, collides) => {
  const [a, b] = [first, second].map((host) => ({ host, port: 9000 }));
  expect([addressesOverlap(a, b), addressesOverlap(b, a)]).toEqual([collides, collides]);
});

test('both daemons listen on one port of two addresses', async () => {
  const addresses = async () => {
    const port = await freePort();
    return { listen: `127.0.0.1:${port}`, 'admin-listen': `127.0.0.2:${port}` };
  };
  const { listen, ...admin } = await addresses();
  const { bridge } = await mockAndBridge(admin, { listen });
  const gate = await startForwardAuth(bridge.url, await addresses());
  for (const { adminUrl } of [bridge, gate]) expect(await statusOf(`${adminUrl}/readyz`)).toBe(200);
});
