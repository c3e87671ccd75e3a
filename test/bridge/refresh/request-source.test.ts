import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { resolveConfig } from '../../../src/bridge/config/config.js';
import { KeyState } from '../../../src/bridge/refresh/key-state.js';
import { MAX_WAITING } from '../../../src/bridge/refresh/request-queue.js';
import { RequestSource } from '../../../src/bridge/refresh/request-source.js';
import { WorkloadClient } from '../../../src/common/workload/client.js';
import { requestsInARow } from '../../support/http.js';
import { metricsOf, mockAndBridge, mockBasil, runs, SEEDED } from '../../support/setup.js';

test('a request that arrives mid-call does not get the keys of that call', async () => {
  const { mock, bridge } = await mockAndBridge({ 'timeout-ms': 20_000 });
  mock.setDelay(500);
  const before = String(mock.bundle());
  const early = bridge.text();
  await expect.poll(() => mock.calls).toBe(1);
  mock.rotate();
  const late = bridge.text();
  expect(await early).toBe(before);
  expect(await late).toBe(String(mock.bundle()));
});

test('each request makes a call, a 304 too, and leaves no stream open', async () => {
  const { mock, bridge } = await mockAndBridge();
  const conditional = { headers: { 'if-none-match': (await bridge.get()).headers.etag } };
  expect((await bridge.get('/jwks.json', conditional)).status).toBe(304);
  mock.rotate({ silent: true });
  expect((await bridge.get('/jwks.json', conditional)).body).toEqual(mock.bundle());
  expect(mock.calls).toBe(3);
  await expect.poll(() => mock.openStreams).toBe(0);
});

test('a stuck call is overtaken on its own connection, and counts as cancelled', async () => {
  const { mock, bridge } = await mockAndBridge({ 'admin-listen': '127.0.0.1:0' });
  await bridge.get();
  mock.setDelay(60_000);
  const stuck = bridge.status();
  await expect.poll(() => mock.calls).toBeGreaterThan(1);
  mock.setDelay(0);
  expect([await stuck, await bridge.status()]).toEqual([200, 200]);
  await expect.poll(() => mock.openStreams).toBe(0);
  const metrics = await metricsOf(bridge);
  expect(metrics['basil_calls_total{outcome="cancelled"}']).toBeGreaterThan(0);
  expect(metrics['basil_calls_total{outcome="timeout"}']).toBe(0);
  expect(bridge.logged('keys unavailable')).toEqual([]);
});

test('under a flood the ceiling holds, and requests wait rather than get older keys', async () => {
  const startedAt = performance.now();
  const { mock, bridge } = await mockAndBridge({ 'max-fetches-per-sec': 10, 'timeout-ms': 20_000 });
  const flood = Promise.all(
    Array.from({ length: 8 }, () => requestsInARow(`${bridge.url}/jwks.json`, 20)),
  );
  for (let round = 0; round < 15; round++) {
    mock.rotate();
    expect(await bridge.text()).toBe(String(mock.bundle()));
  }
  expect(await flood).toEqual(Array(8).fill({ 200: 20 }));
  expect(mock.calls).toBeLessThanOrEqual(10 + (10 * (performance.now() - startedAt)) / 1000);
});

test('a request that times out behind the ceiling gets 503, never stale keys', async () => {
  const { bridge } = await mockAndBridge({
    'max-fetches-per-sec': 1,
    'timeout-ms': 400,
    'stale-if-error-secs': 60,
  });
  expect([await bridge.status(), await bridge.status()]).toEqual([200, 503]);
  expect(bridge.logs.at(-1).fix).toContain('max-fetches-per-sec');
});

test('past the bound on waiting requests the answer is immediate, and room comes back', async () => {
  const mock = await mockBasil();
  const config = resolveConfig({ bridge: { 'timeout-ms': 20_000 } }, {}, {});
  const warnings = [];
  const log = (level, msg) => level === 'warn' && warnings.push(msg);
  const client = new WorkloadClient(mock.socket, undefined);
  const source = new RequestSource(client, new KeyState(config, log), config, log);
  onTestFinished(() => source.close());

  const waiting = Array.from({ length: MAX_WAITING }, () => source.read());
  expect([source.read(), source.read()]).toEqual([undefined, undefined]);
  expect(warnings).toEqual(['too many requests are waiting']);
  expect((await Promise.all(waiting)).every((keys) => keys.main.keys.length === 1)).toBe(true);
  const again = await Promise.all(Array.from({ length: MAX_WAITING }, () => source.read()));
  expect(again.filter((keys) => keys === undefined)).toEqual([]);
});

test('under random arrivals, rotations and failures, no answer is older than its request', async () => {
  const { mock, bridge } = await mockAndBridge({ 'max-fetches-per-sec': 1000 });
  let version = 0;
  let served = 0;
  const rotate = () => mock.setBundles({ 'spiffe://a.org': `{"keys":[],"v":${++version}}` });
  rotate();

  async function arrive() {
    const atArrival = version;
    const { status, body } = await bridge.get();
    if (status === 200) served++;
    return status === 503 || JSON.parse(body).v >= atArrival;
  }
  const actions = {
    arrive,
    rotate,
    pause: () => {},
    slow: () => mock.setDelay(8),
    fast: () => mock.setDelay(0),
    fail: () => mock.setFault('UNAVAILABLE'),
    heal: () => mock.setFault(),
    drop: () => mock.dropConnections(),
  };
  const names = [...Object.keys(actions), 'arrive', 'arrive', 'arrive', 'rotate', 'rotate', 'heal'];
  const script = fc.array(fc.tuple(fc.constantFrom(...names), fc.nat(3)), { minLength: 25 });

  await fc.assert(
    fc.asyncProperty(script, async (steps) => {
      const results = [];
      for (const [name, pauseMs] of steps) {
        results.push(actions[name]());
        if (pauseMs > 0) await sleep(pauseMs);
      }
      expect(await Promise.all(results)).not.toContain(false);
    }),
    { ...SEEDED, numRuns: runs(30) },
  );
  expect(served).toBeGreaterThan(runs(100));
});
