import { expect, test } from 'vitest';
import { requestsInARow } from '../../support/http.js';
import { mockAndBridge } from '../../support/setup.js';

test('10,000 requests in a row give no error', async () => {
  const { mock, bridge } = await mockAndBridge({ 'max-fetches-per-sec': 100_000 });
  expect(await requestsInARow(`${bridge.url}/jwks.json`, 10_000)).toEqual({ 200: 10_000 });
  expect(bridge.logged('keys unavailable')).toEqual([]);
  await expect.poll(() => mock.openStreams).toBe(0);
});
