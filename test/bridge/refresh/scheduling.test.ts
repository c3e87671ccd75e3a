// The rules of docs/architecture.md. Every time here is on a fake clock.
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { runs, SEEDED } from '../../support/setup.js';
import { elapse, endSimulation, NEVER, simulate } from './simulation.js';

afterEach(endSimulation);

// Timers round up.
const SLACK_MS = 1;
// A response leaves two turns of the event loop after Basil answers, and the fake clock counts each.
const TURNS_MS = 2;
const oneIn = (count, odd) => (id) => (id % count === count - 1 ? odd : { ms: 5 });
const failed = ({ requests }) => requests.filter(({ keys }) => !keys);

async function lone(run) {
  const [before, request] = [run.calls.length, run.request()];
  await elapse(70_000);
  return { served: Boolean(request.keys), calls: run.calls.length - before, ms: request.tookMs };
}

describe('in request mode', () => {
  test.each([
    ['all take 200 ms', () => ({ ms: 200 }), 0.5, 270, 25],
    ['all take 1.2 s', () => ({ ms: 1200 }), 0.99, 1600, 25],
    ['1 in 20 takes 800 ms', oneIn(20, { ms: 800 }), 0.99, 100, 110],
    ['1 in 100 never answers', oneIn(100, { ms: NEVER }), 0.99, 100, 110],
    ['1 in 50 is UNAVAILABLE', oneIn(50, { ms: 5, code: 'unavailable' }), 0.99, 100, 110],
    [
      'half fail fast, half take 1.2 s',
      (id) => (id % 2 ? { ms: 5, code: 'unavailable' } : { ms: 1200 }),
      0.99,
      1600,
      25,
    ],
  ])('no request fails if %s', async (_name, plan, quantile, limitMs, callsPerSecond) => {
    const run = simulate({}, plan);
    await run.steadyLoad(10);
    const times = run.requests.map(({ tookMs }) => tookMs).sort((a, b) => a - b);
    expect(failed(run)).toEqual([]);
    expect(times[times.length * quantile]).toBeLessThanOrEqual(limitMs);
    expect(run.calls.length / 10).toBeLessThanOrEqual(callsPerSecond);
    expect(run.outcomes).not.toContain('timeout');
    expect(run.outcomes.includes('unavailable')).toBe(run.calls.some(({ code }) => code));
    expect(run.logs.filter(({ code }) => code)).toEqual([]);
  });

  test.each([1, 60, 200, 1200, 1450])('a lone request costs one call of %d ms', async (ms) => {
    const run = simulate({}, () => ({ ms }));
    for (let count = 0; count < 3; count++) {
      expect(await lone(run)).toEqual({ served: true, calls: 1, ms: ms + TURNS_MS });
    }
  });

  test('a key store that turns slow is learnt from one call', async () => {
    const run = simulate({}, (id) => ({ ms: id === 0 ? 5 : 1900 }));
    await lone(run);
    await lone(run);
    expect(await lone(run)).toEqual({ served: true, calls: 1, ms: 1900 + TURNS_MS });
  });

  test.each([
    [0, 5],
    [1, 5],
    [1, 300],
    [1, 800],
  ])('a lone request is served if call %d sticks and others take %d ms', async (stuck, ms) => {
    const run = simulate({}, (id) => ({ ms: id === stuck ? NEVER : ms }));
    if (stuck > 0) await lone(run);
    expect(await lone(run)).toMatchObject({ served: true, calls: 2 });
    expect(run.outcomes.slice(-2)).toEqual(['ok', 'cancelled']);
  });

  test('all who arrive during a call share the next', async () => {
    const run = simulate({}, () => ({ ms: 1000 }));
    for (let count = 0; count < 50; count++) await elapse(run.request() && 0);
    await elapse(2000);
    expect([failed(run), run.calls.length]).toEqual([[], 2]);
  });

  test('the deadline counts from arrival, not from the start of the call', async () => {
    const run = simulate({ 'timeout-ms': 1500, 'max-fetches-per-sec': 1 }, () => ({ ms: 1000 }));
    const first = run.request();
    await elapse(0);
    const second = run.request();
    await elapse(3000);
    expect(first.keys).toBeDefined();
    expect([second.tookMs, failed(run), run.open()]).toEqual([1500, [second], []]);
  });

  test('a lost connection is one failure, however many calls it ends', async () => {
    const run = simulate({}, () => ({ ms: 600 }));
    for (let count = 0; count < 10; count++) await elapse(run.request() && 30);
    expect(run.open().length).toBeGreaterThan(2);
    for (const call of run.open()) call.send('connection_lost');
    await elapse(2000);
    expect(failed(run)).toEqual([]);
  });

  test('a late answer does not bring back keys that a newer call withdrew', async () => {
    const plans = [{ ms: 500 }, { ms: 5, code: 'permission_denied' }];
    const outage = { ms: 5, code: 'unavailable' };
    const run = simulate({ 'stale-if-error-secs': 3600 }, (id) => plans[id] ?? outage);
    for (const pauseMs of [1, 1000, 1000]) await elapse(run.request() && pauseMs);
    expect(failed(run)).toHaveLength(3);
  });

  test('at the cap the oldest call still finishes, and a store that is back is noticed', async () => {
    const run = simulate({ 'timeout-ms': 60_000 }, () => ({ ms: 20_000 }));
    await run.steadyLoad(10);
    expect([run.mostOpen, run.requests[0].keys.id, failed(run)]).toEqual([32, 0, []]);

    run.plan = () => ({ ms: NEVER });
    for (let count = 0; count < 100; count++) await elapse(run.request() && 100);
    run.plan = () => ({ ms: 5 });
    run.request();
    await elapse(250);
    expect([run.mostOpen, failed(run)]).toEqual([32, []]);
  });

  test('the rules hold for any arrivals, delays, failures and rotations', async () => {
    const plan = fc.record({
      ms: fc.oneof(fc.nat(10), fc.nat(10), fc.nat(400), fc.nat(3000), fc.constant(NEVER)),
      code: fc.constantFrom(...Array(5), 'unavailable', 'connection_lost', 'no_issuer'),
    });
    const step = fc.tuple(fc.oneof(fc.nat(3), fc.nat(60), fc.nat(600)), fc.boolean());
    const settings = fc.record({
      'timeout-ms': fc.constantFrom(300, 2000, 10_000),
      'max-fetches-per-sec': fc.constantFrom(3, 20, 100_000, 100_000),
    });
    const plans = fc.array(plan, { minLength: 1, maxLength: 12 });
    const steps = fc.array(step, { minLength: 5, maxLength: 60, size: 'max' });

    await fc.assert(
      fc.asyncProperty(settings, plans, steps, async (chosen, script, arrivals) => {
        const run = simulate(chosen, (id) => script[id % script.length]);
        for (const [pauseMs, rotates] of arrivals) {
          if (rotates) run.version++;
          const isIdle = run.open().length === 0;
          run.request().isIdle = isIdle;
          await elapse(pauseMs);
        }
        // A call that began late runs on after its request has gone.
        await elapse(chosen['timeout-ms'] * 2 + SLACK_MS + TURNS_MS);
        expect(brokenRules(run, chosen['timeout-ms'], chosen['max-fetches-per-sec'])).toEqual([]);
        expect(vi.getTimerCount()).toBe(0);
      }),
      { ...SEEDED, numRuns: runs(300) },
    );
  });
});

function brokenRules(run, timeoutMs, perSecond) {
  const { calls, requests } = run;
  const broken = new Set();
  const rule = (name, holds) => holds || broken.add(name);
  const answered = calls.filter(({ answeredAt }) => answeredAt !== undefined);
  const definite = answered.filter(({ code }) => code === undefined || code === 'no_issuer');
  // old-keys.test.ts has the rules for an answer that crosses a change.
  const heard = run.events.filter(({ code }) => code === undefined || code === 'no_issuer');
  const crossesChange = ({ id }) => {
    const own = heard.find((event) => event.id === id);
    const differs = ({ code, version }) => code !== own.code || version !== own.version;
    return heard.some((event) => event.id < id && id < event.nextId && differs(event));
  };
  const believed = definite.filter((call) => !crossesChange(call));

  for (const { at, firstCall, version, keys, tookMs, isIdle } of requests) {
    const doneAt = at + tookMs;
    const own = (list) => list.filter((call) => call.id >= firstCall && call.answeredAt <= doneAt);
    const turnsMs = own(definite).length > 0 ? TURNS_MS : 0;
    rule('answered by the deadline', tookMs <= timeoutMs + SLACK_MS + turnsMs);
    rule('fresh', !keys || (keys.id >= firstCall && keys.version >= version));
    rule(
      '1: a definite answer ends the wait',
      own(believed).every((call) => doneAt - call.answeredAt <= TURNS_MS),
    );
    const hasCause = own(definite).some(({ code }) => code) || own(answered).length >= 2;
    rule('4: not given up early', keys || hasCause || tookMs >= timeoutMs * 0.99);
    if (perSecond < 100_000) continue;
    const calledAt = calls[firstCall]?.startedAt ?? doneAt;
    rule('2: no long wait for a call', calledAt - at <= (isIdle ? 0 : 150) + SLACK_MS);
    const ownCalls = calls.filter((call) => call.id >= firstCall && call.startedAt <= doneAt);
    const isSlowStore = definite.some(({ ms }) => ms > timeoutMs / 2);
    rule(
      '3: a stuck call is retried',
      tookMs < timeoutMs * 0.99 ||
        ownCalls.length > 1 ||
        isSlowStore ||
        calledAt - at > timeoutMs / 5,
    );
    const alone = ownCalls.filter(
      (call, index) => index === 0 || call.startedAt >= ownCalls[index - 1].endedAt,
    );
    const failedInTurn =
      alone.length === ownCalls.length && own(answered).filter(({ code }) => code);
    rule(
      '4: given up after two',
      !failedInTurn ||
        failedInTurn.filter((call) => call.answeredAt < doneAt - SLACK_MS - turnsMs).length < 2,
    );
  }
  for (const { id, answeredAt } of definite) {
    rule(
      '1: older calls are cancelled',
      calls.slice(0, id).every((call) => call.endedAt <= answeredAt),
    );
  }
  for (const [index, { startedAt }] of calls.entries()) {
    const fits = (later) =>
      later.id - index < perSecond * (1.001 + (later.startedAt - startedAt) / 1000);
    rule('5: the rate limit', calls.slice(index).every(fits));
  }
  rule('5: the cap', run.mostOpen <= 32);
  rule(
    'no stream is left, and each call is counted',
    run.open().length === 0 && run.outcomes.length === calls.length,
  );
  return [...broken];
}

describe.each(['request', 'watch'])('in %s mode', (refresh) => {
  test.each([
    ['sticks', { ms: NEVER }],
    ['fails', { ms: 5, code: 'unavailable' }],
  ])('service is back within 250 ms of a key store that %s', async (_name, outage) => {
    for (let downMs = 2100; downMs < 5000; downMs += 170) {
      const run = simulate({ refresh }, () => outage);
      for (let ms = 0; ms < downMs; ms += 170) await elapse(run.request() && 170);
      run.plan = () => ({ ms: 5 });
      await elapse(200);
      const request = run.request();
      await elapse(50);
      expect(request.keys).toBeDefined();
      expect(run.open()).toHaveLength(refresh === 'watch' ? 1 : 0);
    }
  });

  test('after close there is no call, no timer and no answer', async () => {
    const run = simulate({ refresh }, () => ({ ms: NEVER }));
    run.request();
    await elapse(0);
    run.source.close();
    run.request();
    await elapse(0);
    expect(run.requests).toMatchObject(Array(2).fill({ tookMs: 0, keys: undefined }));
    expect([run.calls.length, run.open(), vi.getTimerCount()]).toEqual([1, [], 0]);
  });
});

describe('in watch mode', () => {
  const watch = (plan) => simulate({ refresh: 'watch', 'resync-secs': 1 }, plan);
  const afterFirst = (later) => (id) => (id === 0 ? { ms: 5 } : later);
  async function keysNow(run) {
    const request = run.request();
    await elapse(0);
    return request.keys;
  }

  test.each([
    ['fails', { ms: 5, code: 'unavailable' }],
    ['sticks', { ms: NEVER }],
  ])('no request fails if every second resync %s', async (_name, odd) => {
    const run = watch(oneIn(2, odd));
    await run.steadyLoad(10);
    expect(failed(run)).toEqual([]);
    expect(run.requests.at(-1).keys.id).toBeGreaterThan(15);
    expect(run.logs.filter(({ code }) => code)).toEqual([]);
  });

  test.each([
    ['unavailable', { ms: 0, code: 'unavailable' }],
    ['timeout', { ms: NEVER }],
  ])('resyncs that end in %s are hidden for resync-secs + timeout-ms', async (code, later) => {
    const run = watch(afterFirst(later));
    await elapse(2990);
    expect(await keysNow(run)).toMatchObject({ id: 0, stale: false });
    await elapse(15);
    expect(await keysNow(run)).toBeUndefined();
    await elapse(20_000);
    expect(run.logs.filter((entry) => entry.code)).toMatchObject([{ code }]);
  });

  test('a refusal takes effect at once', async () => {
    const run = watch(afterFirst({ ms: 5, code: 'permission_denied' }));
    await elapse(1010);
    expect([await keysNow(run), run.open()]).toEqual([undefined, []]);
  });

  test('a push during a resync shows at once, and the resync cannot undo it', async () => {
    const run = watch(afterFirst({ ms: 500 }));
    await elapse(1200);
    run.version++;
    run.calls[0].send();
    await run.steadyLoad(1);
    expect(new Set(run.requests.map(({ keys }) => keys.version))).toEqual(new Set([1]));
  });

  test('the stream counts towards the cap on calls', async () => {
    const settings = { refresh: 'watch', 'timeout-ms': 60_000 };
    const run = simulate(settings, afterFirst({ ms: NEVER }));
    await elapse(60_000);
    expect(run.mostOpen).toBe(32);
  });
});
