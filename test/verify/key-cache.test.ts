// The rules of time, on a fake clock and a scripted bridge.
import { afterEach, expect, test, vi } from 'vitest';
import { KeyCache } from '../../src/verify/key-cache.js';
import { KeySet } from '../../src/verify/key-set.js';

const elapse = (ms) => vi.advanceTimersByTimeAsync(ms);
afterEach(() => void vi.useRealTimers().restoreAllMocks());

const BASE = 'http://bridge';
const FOREVER = 1e9;

/** `plan(time, url)` gives a request's `{ ms, fails, keys, jwksUri }`, where `fails` may be a status. */
function simulate(plan = () => ({}), url = `${BASE}/jwks.json`) {
  vi.useFakeTimers({ toFake: ['performance', 'setTimeout', 'clearTimeout'] });
  const [requests, logs] = [[], []];
  let lastSent = [];
  // A fake clock cannot wait for a key's import. So any key is usable, and the set shows it as `sent`.
  vi.spyOn(KeySet.prototype, 'hasUsableKey').mockImplementation(async function () {
    this.sent = lastSent;
    return lastSent.length > 0;
  });
  async function transport(target, signal) {
    const step = plan(performance.now(), target);
    const { ms = 10, fails, keys = ['usual'], jwksUri = `${BASE}/keys` } = step;
    requests.push({ at: performance.now(), target });
    await new Promise((resolve, reject) => {
      setTimeout(resolve, ms);
      signal.addEventListener('abort', reject);
    });
    lastSent = keys;
    const json = target.includes('openid') ? { jwks_uri: jwksUri } : { keys };
    const status = fails === true ? 503 : fails || 200;
    return { status, headers: new Headers(), body: [Buffer.from(JSON.stringify(json))] };
  }
  const log = (_, msg, fields) => logs.push({ msg, ...fields });
  const cache = new KeyCache(new URL(url), log, transport);
  cache.current();

  /** Waits for new keys, as a token with an unknown kid does. */
  async function wait() {
    const cameAt = performance.now();
    const hasKeys = await cache.fresh().then(Boolean, () => false);
    return { hasKeys, ms: performance.now() - cameAt };
  }
  /** A waiter every `everyMs` for `forMs`. */
  async function waiters(forMs, everyMs = 50) {
    const all = [];
    for (let time = 0; time < forMs; time += everyMs) {
      all.push(wait());
      await elapse(everyMs);
    }
    await elapse(5000);
    return Promise.all(all);
  }
  return { cache, requests, logs, wait, waiters };
}

const FAILURES = {
  refused: { fails: true },
  slow: { fails: true, ms: 900 },
  hung: { ms: FOREVER },
};
const OUTAGES = Object.keys(FAILURES).flatMap((kind) =>
  [3000, 3330, 3660, 4990, 70_000].map((from) => [kind, from]),
);

test.each(OUTAGES)('an outage under 1.5 s, %s at %i ms, fails nobody', async (kind, from) => {
  const plan = (time) => (time >= from && time < from + 1499 ? FAILURES[kind] : {});
  const { waiters } = simulate(plan, BASE);
  await elapse(from);
  const results = await waiters(3000);
  expect(results.filter(({ hasKeys, ms }) => !hasKeys || ms > 2000)).toEqual([]);
});

test.each([0, 300, 600, 900])('an outage of 1.5 s at +%i ms leaves young keys', async (offset) => {
  const { cache, logs } = simulate((time) => ({
    fails: time >= 3000 + offset && time <= 4500 + offset,
  }));
  for (let step = 0; step < 100; step++) {
    await elapse(100);
    expect(cache.current()).toBeDefined();
  }
  expect(logs.map(({ msg }) => msg)).toEqual(['keys unavailable', 'keys available again']);
});

test.each([
  ['refused', 1700, 135],
  ['hung', 4100, 600],
])(
  'once a %s outage is long, a request gets one try, and the first after it is served',
  async (kind, ms, oneTry) => {
    const { wait, waiters } = simulate((time) => (time < 20_000 ? FAILURES[kind] : {}));
    const first = wait();
    await elapse(ms);
    expect(await first).toMatchObject({ hasKeys: false });
    expect((await waiters(5000)).filter(({ hasKeys, ms }) => hasKeys || ms > oneTry)).toEqual([]);
    await elapse(20_000 - performance.now());
    expect(await waiters(50)).toMatchObject([{ hasKeys: true }]);
  },
);

test('a long outage before an idle time does not make the next one long', async () => {
  const { waiters } = simulate((time) => ({ fails: time < 100_700 }));
  await elapse(100_000);
  expect(await waiters(50)).toMatchObject([{ hasKeys: true }]);
});

test('nobody waits for a stuck fetch once a later one has succeeded', async () => {
  const { waiters, logs } = simulate((time) => (time === 500 ? FAILURES.hung : {}));
  await elapse(500);
  expect(await waiters(50)).toEqual([{ hasKeys: true, ms: 135 }]);
  expect(logs).toEqual([]);
});

test.each([
  ['discovery', () => false],
  ['no discovery', (url) => !url.endsWith('jwks.json') && 404],
])('with 1.5 s for each answer and %s, keys come and stay', async (_, failsAt) => {
  const { cache } = simulate((_time, url) => ({ ms: 1500, fails: failsAt(url) }), BASE);
  await elapse(4900);
  for (let step = 0; step < 200; step++) {
    expect(cache.current()).toBeDefined();
    await elapse(100);
  }
});

test('keys age from the start of their request, and are gone at five seconds', async () => {
  const { cache } = simulate((time) => (time < 500 ? { ms: 3000 } : { fails: true }));
  await elapse(4999);
  expect(cache.current()).toBeDefined();
  await elapse(1);
  expect(cache.current()).toBeUndefined();
});

test('an answer that comes late replaces no newer one', async () => {
  const { cache } = simulate((time) => (time < 500 ? { ms: 1500, keys: ['old'] } : {}));
  await elapse(500);
  cache.current();
  await elapse(1100);
  expect(cache.current().sent).toEqual(['usual']);
});

test('each waiter gets keys that were asked for after it came', async () => {
  const { cache, requests } = simulate((time) => ({ ms: 300, keys: [time] }), BASE);
  const isFresh = [];
  for (let step = 0; step < 1200; step++) {
    const cameAt = performance.now();
    void cache.fresh().then(({ sent: [askedAt] }) => isFresh.push(askedAt >= cameAt));
    await elapse(10);
  }
  await elapse(1000);
  expect(isFresh).toEqual(Array(1200).fill(true));
  expect(requests.filter(({ at, target }) => at > 1000 && /openid/.test(target))).toHaveLength(2);
});

test.each([
  ['up', () => ({})],
  ['without discovery', (_, url) => ({ fails: !url.endsWith('jwks.json') && 404 })],
  ['down from the start', () => ({ fails: true })],
  ['down later', (time) => ({ fails: time > 500 })],
  ['without keys', (_, url) => ({ fails: !url.includes('openid') })],
])('a bridge that is %s gets eight requests a second, and never more', async (_, plan) => {
  const { requests, waiters } = simulate(plan, BASE);
  await waiters(20_000, 20);
  const count = requests.filter(({ at }) => at < 20_000).length;
  expect(count).toBeGreaterThan(150);
  expect(count).toBeLessThanOrEqual(8 * 20);
  for (const [index, { at }] of requests.slice(8).entries())
    expect(at - requests[index].at).toBeGreaterThanOrEqual(1000);
});

test('it stops fetching a minute after the last use, or when it is closed', async () => {
  const { cache, requests, wait } = simulate();
  await elapse(120_000);
  expect(requests).toHaveLength(60);
  const waiting = wait();
  cache.close();
  await elapse(10_000);
  expect([await waiting, cache.current()]).toEqual([{ hasKeys: false, ms: 0 }, undefined]);
  expect(requests).toHaveLength(61);
});

test('unused in an outage, it begins no fetch while another is stuck', async () => {
  const { requests } = simulate(() => FAILURES.hung);
  await elapse(30_000);
  const times = requests.map(({ at }) => at).filter((at) => at > 5000);
  expect(times.slice(1).map((at, index) => at - times[index] >= 4000)).toEqual(Array(5).fill(true));
});

test('one stuck fetch in a quiet time leaves young keys', async () => {
  const { cache, logs } = simulate((time) => (time === 2000 ? FAILURES.hung : { ms: 300 }));
  await elapse(6100);
  expect([cache.current() !== undefined, logs]).toEqual([true, []]);
});

test('the first request after a long outage waits for a slow bridge, whatever failed before it came', async () => {
  const { waiters } = simulate((time) => (time < 7001 ? { fails: true, ms: 200 } : { ms: 900 }));
  await elapse(7100);
  expect(await waiters(50)).toMatchObject([{ hasKeys: true }]);
});

test('discoveries that stall together end in no burst, and hold up no later fetch', async () => {
  const { requests, wait } = simulate(
    (time, url) => ({ ms: Math.max(10, 3500 - time), fails: !url.endsWith('jwks.json') && 404 }),
    BASE,
  );
  const first = wait();
  await elapse(3600);
  const second = wait();
  await elapse(500);
  expect([await first, await second]).toMatchObject([{ hasKeys: true }, { hasKeys: true }]);
  expect(requests.filter(({ at }) => at >= 3500).length).toBeLessThanOrEqual(6);
});

test('keys that are already five seconds old when they come go to nobody', async () => {
  const { cache } = simulate((time) => (time === 0 ? { ms: 100 } : FAILURES.hung));
  const waiting = cache.fresh().then(Boolean, () => false);
  // As when the process was stopped for a while.
  const now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockReturnValue(now + 5000);
  await elapse(200);
  clock.mockRestore();
  await elapse(5000);
  expect(await waiting).toBe(false);
});

test('the log names each new cause, and nothing else', async () => {
  const { logs } = simulate((time) => ({
    fails: time > 500 && (time < 20e3 || time > 40e3 || 404),
  }));
  await elapse(55_000);
  expect(logs.map(({ cause }) => /answered (\d+)/.exec(cause)[1])).toEqual(['503', '404']);
});

test('causes that take turns do not flood the log', async () => {
  const steady = simulate((time) => ({ fails: time > 500 }), BASE);
  await steady.waiters(30_000);
  expect(steady.logs).toHaveLength(2);
  let count = 0;
  const flapping = simulate(() => ({ fails: 502 + (count++ % 2) }));
  await flapping.waiters(10_000);
  expect(flapping.logs).toHaveLength(2);
});

test.each([
  ['discovery', () => false, 20],
  ['no discovery', (url) => !url.endsWith('jwks.json') && 404, 30],
])('with %s, the first request waits only for the answers', async (_, failsAt, ms) => {
  const { waiters } = simulate((_time, url) => ({ fails: failsAt(url) }), BASE);
  expect(await waiters(50)).toEqual([{ hasKeys: true, ms }]);
});

test('a bridge that fails every other fetch costs a few lines', async () => {
  let count = 0;
  const { logs, waiters } = simulate(() => ({ fails: count++ % 2 === 1 }));
  expect((await waiters(8000)).filter(({ hasKeys }) => !hasKeys)).toEqual([]);
  expect(logs.length).toBeLessThanOrEqual(8);
});

test('an empty key set drops the old keys at once, and is an outage', async () => {
  const { cache, logs, waiters } = simulate((time) =>
    time > 500 && time < 20e3 ? { keys: [] } : {},
  );
  await elapse(1010);
  expect(cache.current()).toBeUndefined();
  await elapse(9000);
  expect(cache.ageMs).toBeGreaterThan(10_000);
  expect(await waiters(50)).toMatchObject([{ hasKeys: false }]);
  await elapse(5000);
  expect(await waiters(50)).toMatchObject([{ hasKeys: true }]);
  expect(logs).toMatchObject([
    { msg: 'keys unavailable', cause: expect.stringContaining('has no usable key') },
    { msg: 'keys available again' },
  ]);
});

test('keys that come late do not follow an empty key set', async () => {
  const { cache } = simulate((time) => (time < 500 ? { ms: 1500 } : { keys: [] }));
  await elapse(1600);
  expect(cache.current()).toBeUndefined();
});

test.each([
  ['answers 503', `${BASE}/new`, { fails: true }],
  ['hangs', `${BASE}/new`, FAILURES.hung],
  ['is no URL', 'new', {}],
])('when jwks_uri moves to one that %s, the old keys go within 10 s', async (_, jwksUri, fault) => {
  for (const [movedAt, ms] of [
    [2000, 10],
    [5300, 10],
    [9000, 2000],
  ]) {
    const plan = (time, url) => {
      if (url.includes('openid')) return { ms, ...(time >= movedAt && { jwksUri }) };
      return url.endsWith('/new') ? fault : {};
    };
    const { cache, logs } = simulate(plan, BASE);
    await elapse(movedAt);
    expect(cache.current()).toBeDefined();
    await elapse(10_000);
    for (let second = 0; second < 30; second++, await elapse(1000))
      expect(cache.current()).toBeUndefined();
    expect(logs[0].cause).toContain('new');
    cache.close();
    vi.useRealTimers();
  }
});

test('a jwks_uri that moves to a sound URL fails nobody', async () => {
  const plan = (time, url) => ({ jwksUri: `${BASE}/${time < 3000 ? 'old' : 'new'}`, keys: [url] });
  const { cache, logs, waiters } = simulate(plan, BASE);
  expect((await waiters(9000)).filter(({ hasKeys }) => !hasKeys)).toEqual([]);
  expect([cache.current().sent, logs]).toEqual([[`${BASE}/new`], []]);
});

test('discovery that fails leaves the keys that it led to', async () => {
  const plan = (time, url) => ({ fails: time > 1000 && !url.endsWith('/keys') });
  const { cache } = simulate(plan, BASE);
  for (let step = 0; step < 100; step++) {
    await elapse(300);
    expect(cache.current()).toBeDefined();
  }
});

test.each([60_000, 61_000, 63_900, 100_000])(
  'after a hang and an idle time, a request at %i ms waits for a slow bridge',
  async (cameAt) => {
    const { waiters } = simulate((time) => (time < cameAt ? FAILURES.hung : { ms: 3000 }));
    await elapse(cameAt);
    expect((await waiters(3000)).filter(({ hasKeys }) => !hasKeys)).toEqual([]);
  },
);

test('the first request after a long hang has time for a whole search', async () => {
  const { waiters } = simulate(
    (time, url) =>
      time < 20_000 ? FAILURES.hung : { ms: 50, fails: !url.endsWith('.json') && 404 },
    BASE,
  );
  await waiters(15_000);
  expect(await waiters(50)).toMatchObject([{ hasKeys: true }]);
});

test('after an idle time, no keys come from the old jwks_uri while discovery is slow', async () => {
  const plan = (time, url) => ({
    ms: url.includes('openid') ? 400 : 10,
    jwksUri: `${BASE}/${time < 90_000 ? 'old' : 'new'}`,
    keys: [url],
  });
  const { cache } = simulate(plan, BASE);
  await elapse(100_000);
  const waiting = cache.fresh();
  await elapse(1000);
  expect((await waiting).sent).toEqual([`${BASE}/new`]);
});

test.each([0, 125, 250])(
  'a search that began in a long outage fails no later request, +%i ms',
  async (ms) => {
    const endsAt = 10_010 + ms;
    const plan = (time, url) => ({ fails: time < endsAt || (!/openid|keys$/.test(url) && 404) });
    const { waiters } = simulate(plan, BASE);
    const results = await waiters(11_000, 10);
    expect(results.slice(Math.ceil(endsAt / 10)).filter(({ hasKeys }) => !hasKeys)).toEqual([]);
  },
);
