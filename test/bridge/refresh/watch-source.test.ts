import { expect, test } from 'vitest';
import { connectRaw, requestsInARow } from '../../support/http.js';
import { bridgeOn, mockAndBridge, mockBasil } from '../../support/setup.js';

const watching = (settings) => mockAndBridge({ refresh: 'watch', ...settings });

test('it answers from memory, on one stream, and shows a push', async () => {
  const { mock, bridge } = await watching({ 'resync-secs': 3600 });
  expect(await requestsInARow(`${bridge.url}/jwks.json`, 50)).toEqual({ 200: 50 });
  mock.rotate();
  await expect.poll(() => bridge.text()).toBe(String(mock.bundle()));
  expect([mock.calls, mock.openStreams]).toEqual([1, 1]);
  await bridge.close();
  await expect.poll(() => mock.openStreams).toBe(0);
});

test('a burst is answered whole and in order', async () => {
  const { bridge } = await watching();
  await bridge.get();
  const client = await connectRaw(bridge.url);
  const paths = Array.from({ length: 100 }, (_, index) => (index % 3 ? '/jwks.json' : '/none'));
  client.socket.write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`).join(''));
  await expect
    .poll(() => client.received.match(/(?<=HTTP\/1.1 )\d+/g))
    .toEqual(paths.map((path) => (path === '/none' ? '404' : '200')));
});

test('the first request waits for the first message', async () => {
  const mock = await mockBasil();
  mock.setDelay(300);
  expect(await (await bridgeOn(mock.socket, { refresh: 'watch' })).status()).toBe(200);
});

test('a resync finds a silent rotation, with no gap and no stream left over', async () => {
  const { mock, bridge } = await watching({ 'resync-secs': 1 });
  await bridge.get();
  mock.setDelay(200);
  mock.rotate({ silent: true });
  while (bridge.logged('keys changed').length < 2) expect(await bridge.status()).toBe(200);
  expect(await bridge.text()).toBe(String(mock.bundle()));
  await expect.poll(() => mock.openStreams).toBe(1);
});

test('a late message on the old stream does not overwrite a newer one', async () => {
  const { mock, bridge } = await watching({ 'resync-secs': 1 });
  await bridge.get();
  mock.setDelay(1500);
  const late = mock.rotate();
  mock.setDelay(0);
  mock.rotate({ silent: true });
  const newest = mock.rotate({ silent: true });
  await expect.poll(() => mock.calls).toBeGreaterThan(3);
  const added = bridge.logged('keys changed').flatMap((entry) => entry.added);
  expect(added.at(-1)).toBe(newest.kid);
  expect(added).not.toContain(late.kid);
});

test('a resync that hangs is an outage, though the keys are in memory', async () => {
  const { mock, bridge } = await watching({ 'resync-secs': 1, 'timeout-ms': 500 });
  expect(await bridge.status()).toBe(200);
  mock.setFault('hang');
  await expect.poll(() => bridge.status()).toBe(503);
  expect(bridge.logged('keys unavailable')).toMatchObject([{ code: 'timeout' }]);
  mock.setFault();
  await expect.poll(() => bridge.status()).toBe(200);
});

test('each cut connection gets its own retry', async () => {
  const { mock, bridge } = await watching({ 'resync-secs': 3600 });
  for (let calls = 1; calls <= 4; calls++) {
    await expect.poll(() => mock.calls).toBe(calls);
    expect(await bridge.status()).toBe(200);
    mock.dropConnections();
  }
  expect(bridge.logged('keys unavailable')).toEqual([]);
});

test('probes for the end of a hang stay within the ceiling on calls', async () => {
  const startedAt = performance.now();
  const { mock } = await watching({ 'max-fetches-per-sec': 2, 'timeout-ms': 1000 });
  mock.setFault('hang');
  mock.dropConnections();
  await expect.poll(() => mock.calls).toBeGreaterThan(7);
  expect(mock.calls).toBeLessThanOrEqual(2 + (2 * (performance.now() - startedAt)) / 1000);
});

test('reconnects stay within the ceiling on calls', async () => {
  const startedAt = performance.now();
  const { mock } = await watching({ 'max-fetches-per-sec': 2 });
  mock.setFault('UNAVAILABLE');
  await expect.poll(() => mock.calls).toBeGreaterThan(4);
  expect(mock.calls).toBeLessThanOrEqual(2 + (2 * (performance.now() - startedAt)) / 1000);
});
