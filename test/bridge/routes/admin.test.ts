import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { exchange, requestsInARow, statusOf } from '../../support/http.js';
import { ON_EXECUTABLE } from '../../support/processes.js';
import { MODES, metricsOf, mockAndBridge } from '../../support/setup.js';

const withAdmin = (settings, jwks) =>
  mockAndBridge({ 'admin-listen': '127.0.0.1:0', ...settings }, jwks);

test('there is no admin listener unless asked for, and it serves no keys', async () => {
  expect((await mockAndBridge()).bridge.adminUrl).toBeUndefined();
  const { bridge } = await withAdmin();
  expect(await statusOf(`${bridge.adminUrl}/jwks.json`)).toBe(404);
  expect(await statusOf(`${bridge.adminUrl}/healthz`, { method: 'POST' })).toBe(405);
});

describe.each(MODES)('in %s mode', (refresh) => {
  test('/readyz follows Basil with no traffic, and /healthz does not', async () => {
    const { mock, bridge } = await withAdmin({ refresh });
    const probes = () =>
      Promise.all(['/healthz', '/readyz'].map((path) => statusOf(bridge.adminUrl + path)));
    expect(await probes()).toEqual([200, 200]);
    mock.setFault('UNAVAILABLE');
    await expect.poll(probes).toEqual([200, 503]);
    mock.setFault();
    await expect.poll(probes).toEqual([200, 200]);
    mock.setBundles({ 'spiffe://example.org': '{"keys":[{"kty":"oct"}]}' });
    await expect.poll(probes).toEqual([200, 503]);
  });
});

/** Gives a function that lets 30 s pass. The executable is another process, so there it waits. */
function idleClock() {
  if (ON_EXECUTABLE) return () => new Promise((resolve) => setTimeout(resolve, 30_000));
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  return () => vi.advanceTimersByTime(30_000);
}

test("an idle bridge's metrics follow Basil, though a scrape makes no call", async () => {
  const idleFor30Secs = idleClock();
  const [{ mock, bridge }, unmonitored] = [await withAdmin(), await mockAndBridge()];
  const published = async () => (await metricsOf(bridge)).keys_published;
  async function untilPublished(count) {
    // Not `expect.poll`, which would move the fake clock too.
    while ((await published()) !== count);
  }
  expect([await bridge.status(), await published()]).toEqual([200, 1]);

  mock.setFault('UNAVAILABLE');
  expect([await published(), mock.calls]).toEqual([1, 1]);
  await idleFor30Secs();
  await untilPublished(0);
  mock.setFault();
  await idleFor30Secs();
  await untilPublished(1);
  expect(unmonitored.mock.calls).toBe(0);
});

test('/readyz stays within the ceiling on calls', async () => {
  const startedAt = performance.now();
  const { mock, bridge } = await withAdmin({ 'max-fetches-per-sec': 10 });
  expect(await requestsInARow(`${bridge.adminUrl}/readyz`, 20)).toEqual({ 200: 20 });
  expect(mock.calls).toBeLessThanOrEqual(10 + (10 * (performance.now() - startedAt)) / 1000);
});

test("OPTIONS on a probe, as HAProxy sends it, has GET's status", async () => {
  const { mock, bridge } = await withAdmin();
  const ask = async (path) =>
    (await exchange(bridge.adminUrl, `OPTIONS ${path} HTTP/1.0\r\n\r\n`)).split(' ')[1];
  const statuses = () => Promise.all(['/healthz', '/readyz', '/metrics'].map(ask));
  expect(await statuses()).toEqual(['200', '200', '405']);
  mock.setFault('UNAVAILABLE');
  expect(await statuses()).toEqual(['200', '503', '405']);
});
