// "When old keys may be served" of docs/architecture.md, in both modes, on a fake clock.
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { MODES, runs, SEEDED } from '../../support/setup.js';
import { elapse, endSimulation, NEVER, pause, simulate } from './simulation.js';

afterEach(endSimulation);

const STALE = { 'stale-if-error-secs': 60 };
const WATCH = { refresh: 'watch', 'resync-secs': 1 };
const DOWN = { ms: 5, code: 'unavailable' };
const outagesOf = (run) => run.logs.filter(({ code }) => code && code !== 'no_issuer');

async function keysWithin(run, ms) {
  const request = run.request();
  await elapse(ms);
  expect(request.tookMs).toBeDefined();
  return request.keys;
}

describe('a newer definite answer wins', () => {
  test("a resync's older answer does not undo a refusal on the stream", async () => {
    const run = simulate(WATCH, (id) => ({ ms: 400, code: id > 1 ? 'no_issuer' : undefined }));
    await elapse(1100);
    run.calls[0].send('no_issuer');
    await run.steadyLoad(1);
    expect(run.requests.filter(({ keys }) => keys)).toEqual([]);
    run.plan = () => ({ ms: 400 });
    await elapse(1000);
    expect(await keysWithin(run, 0)).toBeDefined();
  });

  test('nor does a call that began second but read first', async () => {
    const plans = [{ ms: 5 }, { ms: 100, readsLate: true }, { ms: 300 }];
    const run = simulate({}, (id) => plans[id] ?? { ms: 300 });
    await keysWithin(run, 100);
    await elapse(run.request() && 5);
    const second = run.request();
    await elapse(30);
    run.version++;
    await elapse(1000);
    expect(second.keys.version).toBe(1);
  });

  test('keys that a doubtful answer lacks do not bridge an outage', async () => {
    const late = (ms) => ({ ms, readsLate: true });
    const plans = [{ ms: 5 }, late(100), late(150), { ms: NEVER }];
    const run = simulate(STALE, (id) => plans[id] ?? DOWN);
    await keysWithin(run, 100);
    await elapse(run.request() && 5);
    const second = run.request();
    await elapse(30);
    run.version++;
    await elapse(100);
    run.version++;
    await elapse(3000);
    expect(run.requests[1].keys).toMatchObject({ version: 1, stale: false });
    expect([second.tookMs > 0, second.keys]).toEqual([true, undefined]);
  });

  test('a resync that read before the stream broke does not hide a lost push', async () => {
    const run = simulate(WATCH, () => ({ ms: 400 }));
    await elapse(1100);
    run.version++;
    run.calls[0].send('connection_lost');
    expect(await keysWithin(run, 500)).toMatchObject({ version: 1 });
  });

  test('one rotation in a slow key store costs no request', async () => {
    const run = simulate({}, () => ({ ms: 1200 }));
    setTimeout(() => run.version++, 4000);
    await run.steadyLoad(8);
    expect(run.requests.filter(({ keys }) => !keys)).toEqual([]);
  });
});

describe('age is read from the clock', () => {
  test('the first request after a pause waits for new keys', async () => {
    const run = simulate({ ...WATCH, ...STALE }, () => ({ ms: 5 }));
    await elapse(100);
    run.version++;
    await pause(4000, run.request);
    await elapse(10);
    expect(run.requests[0].keys).toMatchObject({ version: 1, stale: false });
  });

  test('pushes do not make an old stream young', async () => {
    const run = simulate(WATCH, (id) => ({ ms: id === 0 ? 5 : 400 }));
    for (let ms = 0; ms < 4000; ms += 100) {
      await elapse(100);
      if (run.calls[0].endedAt === undefined) run.calls[0].send();
    }
    expect(run.calls[0].endedAt).toBeLessThanOrEqual(3050);
  });

  test('requests wait after a stream breaks, and get the next keys', async () => {
    const run = simulate({ ...WATCH, ...STALE }, () => ({ ms: 300 }));
    await elapse(400);
    run.version++;
    run.calls[0].send('connection_lost');
    expect(await keysWithin(run, 400)).toMatchObject({ version: 1, stale: false });
  });
});

describe('stale-if-error-secs', () => {
  test.each([
    ['request mode, from the last call', {}, 0],
    ['watch mode, from when the stream broke', { refresh: 'watch', 'resync-secs': 3600 }, 30_000],
  ])('runs in %s', async (_name, settings, startsAt) => {
    const run = simulate({ ...settings, ...STALE }, (id) => (id === 0 ? { ms: 5 } : DOWN));
    await keysWithin(run, 30_000);
    for (const stream of run.open()) stream.send('connection_lost');
    await elapse(startsAt + 29_900);
    expect(await keysWithin(run, 100)).toMatchObject({ stale: true });
    expect(await keysWithin(run, 100)).toBeUndefined();
  });

  test('runs in watch mode from when the keys grew too old, however late that is seen', async () => {
    const run = simulate({ ...WATCH, ...STALE }, (id) => (id === 0 ? { ms: 5 } : DOWN));
    await elapse(100);
    await pause(62_500);
    expect(await keysWithin(run, 500)).toMatchObject({ stale: true });
    expect(await keysWithin(run, 100)).toBeUndefined();
  });

  test.each(MODES)('covers the very first request of a hang, in %s mode', async (refresh) => {
    const run = simulate({ refresh, ...STALE }, (id) => ({ ms: id === 0 ? 5 : NEVER }));
    await keysWithin(run, 100);
    for (const stream of run.open()) stream.send('connection_lost');
    expect(await keysWithin(run, 2050)).toMatchObject({ stale: true });
  });
});

describe.each(MODES)('in %s mode only Basil can cause an outage', (refresh) => {
  const tight = { refresh, 'max-fetches-per-sec': 1, 'timeout-ms': 1000, ...STALE };

  test('a wait for the rate limit is none', async () => {
    const run = simulate({ ...tight, 'timeout-ms': 600 }, () => ({ ms: 300 }));
    await keysWithin(run, 500);
    for (let round = 1; round < 20; round++) {
      for (const call of run.open()) if (call.answeredAt) call.send('connection_lost');
      await elapse(run.request() && 170 + round * 37);
    }
    await elapse(2000);
    const answers = new Set(run.requests.map(({ keys }) => keys?.stale));
    expect([answers, outagesOf(run)]).toEqual([new Set([false, undefined]), []]);
  });

  test('but a hang behind the rate limit is one', async () => {
    const run = simulate(tight, (id) => ({ ms: id === 0 ? 5 : NEVER }));
    await keysWithin(run, 100);
    for (const stream of run.open()) stream.send('connection_lost');
    for (let count = 0; count < 3; count++) await keysWithin(run, 1050);
    expect(await keysWithin(run, 1050)).toMatchObject({ stale: true });
  });

  test('a pause does not prolong one', async () => {
    const run = simulate({ refresh, ...STALE }, (id) => (id === 0 ? { ms: 5 } : DOWN));
    await keysWithin(run, 100);
    for (const stream of run.open()) stream.send('connection_lost');
    expect(await keysWithin(run, 700)).toMatchObject({ stale: true });
    run.plan = () => ({ ms: 5 });
    run.version++;
    await pause(1000, run.request);
    await elapse(200);
    expect(run.requests.at(-1).keys).toMatchObject({ version: 1, stale: false });
  });

  test('the rate limit does not interrupt one', async () => {
    const run = simulate({ ...tight, 'timeout-ms': 400 }, (id) => (id === 0 ? { ms: 5 } : DOWN));
    await keysWithin(run, 100);
    for (const stream of run.open()) stream.send('connection_lost');
    await elapse(1000);
    for (let count = 0; count < 9; count++) {
      expect(await keysWithin(run, 610)).toMatchObject({ stale: true });
    }
  });

  test('a hang that begins under load costs no request', async () => {
    const run = simulate({ refresh, 'resync-secs': 1, ...STALE }, () => ({ ms: 600 }));
    setTimeout(() => Object.assign(run, { plan: () => ({ ms: NEVER }) }), 3000);
    await run.steadyLoad(9);
    await elapse(200);
    expect(new Set(run.requests.map(({ keys }) => keys?.stale))).toEqual(new Set([false, true]));
  });

  test('a pause under a call is none', async () => {
    const run = simulate({ refresh, ...STALE }, (id) => ({ ms: id === 0 ? 5 : NEVER }));
    await keysWithin(run, 100);
    run.version++;
    for (const stream of run.open()) stream.send('connection_lost');
    const request = run.request();
    await elapse(30);
    await pause(4000);
    run.open()[0].send();
    await elapse(5);
    expect([request.keys, outagesOf(run)]).toMatchObject([{ version: 1, stale: false }, []]);
  });
});

describe.each(MODES)('in %s mode no request is given up too soon', (refresh) => {
  const kindsOf = (run) => new Set(run.requests.map(({ keys }) => keys?.stale));

  test.each([1, 10])('when one of 1.2 s calls sticks, with a resync of %d s', async (seconds) => {
    for (const stuck of [1, 2]) {
      const plan = (id) => ({ ms: id === stuck ? NEVER : 1200 });
      const run = simulate({ refresh, 'resync-secs': seconds }, plan);
      await run.steadyLoad(seconds * 2 + 5);
      expect(run.calls.length).toBeGreaterThan(stuck + 1);
      expect([kindsOf(run), outagesOf(run)]).toEqual([new Set([false]), []]);
    }
  });

  test.each([5, 100, 900, 1900, 1990, 2500])('when calls begin to fail after %d ms', async (ms) => {
    const run = simulate({ refresh, 'resync-secs': 1, ...STALE }, () => ({ ms: 5 }));
    setTimeout(() => Object.assign(run, { plan: () => ({ ...DOWN, ms }) }), 1500);
    await run.steadyLoad(10);
    await elapse(200);
    expect(kindsOf(run)).toEqual(new Set([false, true]));
  });

  test('when the call that ends an outage is slow', async () => {
    const run = simulate({ refresh }, () => DOWN);
    expect(await keysWithin(run, 1000)).toBeUndefined();
    run.plan = () => ({ ms: 1200 });
    await elapse(200);
    expect(await keysWithin(run, 1300)).toMatchObject({ stale: false });
  });
});

// The table in docs/rotation.md.
describe.each([
  ['sticks', () => ({ ms: NEVER })],
  ['fails at once', () => DOWN],
  ['fails in the usual time', (ms) => ({ ...DOWN, ms })],
  ['fails at the last moment', () => ({ ...DOWN, ms: 1990 })],
])('one call that %s fails no request', (_name, bad) => {
  const start = (refresh, ms, badId) =>
    simulate({ refresh, 'resync-secs': 3 }, (id) => (id === badId ? bad(ms) : { ms }));
  const upTo = (most) => [5, most / 2, most];

  test.each(upTo(900))('that arrives alone, if others take %d ms', async (ms) => {
    const run = start('request', ms, 1);
    await keysWithin(run, 3000);
    expect(await keysWithin(run, 3000)).toBeDefined();
  });

  test.each(MODES.flatMap((refresh) => upTo(1600).map((ms) => [refresh, ms])))(
    'of many in %s mode, if others take %d ms',
    async (refresh, ms) => {
      const run = start(refresh, ms, refresh === 'watch' ? 1 : 20);
      for (let count = 0; count < 130; count++) await elapse(run.request() && 99);
      await elapse(2000);
      expect(run.requests.filter(({ keys }) => !keys)).toEqual([]);
    },
  );
});

test.each(MODES)(
  'nor does the very first call of %s mode, if others take 450 ms',
  async (refresh) => {
    const run = simulate({ refresh }, (id) => ({ ms: id === 0 ? NEVER : 450 }));
    expect(await keysWithin(run, 3000)).toBeDefined();
  },
);

describe('a request is owed one retry', () => {
  async function afterKeys(settings, plan) {
    const run = simulate(settings, (id) => (id === 0 ? { ms: 5 } : plan(id)));
    await keysWithin(run, 100);
    return run;
  }

  test('and waits for its slow first call, though stale keys are at hand', async () => {
    const run = await afterKeys(STALE, (id) => (id === 1 ? { ms: 300 } : DOWN));
    expect(await keysWithin(run, 400)).toMatchObject({ id: 1, stale: false });
  });

  test('and starts no call once that has failed', async () => {
    const run = await afterKeys({}, () => ({ ...DOWN, ms: 120 }));
    expect(await keysWithin(run, 500)).toBeUndefined();
    expect(run.calls.length).toBeLessThan(8);
  });

  test("and another, once someone else's call shows that Basil is back", async () => {
    const plans = { 1: { ms: 400 }, 2: DOWN, 3: { ...DOWN, ms: 100 } };
    const run = await afterKeys(
      {},
      (id) => plans[id] ?? { ms: performance.now() < 520 ? NEVER : 5 },
    );
    await elapse(run.request() && 5);
    expect(await keysWithin(run, 2010)).toMatchObject({ stale: false });
  });

  test('but none in a known outage in watch mode', async () => {
    const run = await afterKeys(WATCH, () => ({ ...DOWN, ms: 40 }));
    await elapse(4000);
    await run.steadyLoad(1);
    expect(Math.max(...run.requests.map(({ tookMs }) => tookMs))).toBeLessThanOrEqual(41);
  });
});

test('in watch mode, a known outage makes nobody wait for stale keys or a sure 503', async () => {
  for (const [settings, later] of [
    [STALE, { ms: NEVER }],
    [{}, { ms: 0, code: 'socket_missing' }],
  ]) {
    const run = simulate({ ...WATCH, ...settings }, (id) => (id === 0 ? { ms: 5 } : later));
    await elapse(6000);
    await run.steadyLoad(1);
    expect(Math.max(...run.requests.map(({ tookMs }) => tookMs))).toBeLessThanOrEqual(1);
  }
});

const ACTIONS = {
  request: (run) => run.request(),
  rotate: (run) => run.version++,
  push: (run) => streamOf(run)?.send(undefined, ++run.version),
  refuse: (run) => streamOf(run)?.send('no_issuer'),
  break: (run) => streamOf(run)?.send('connection_lost'),
  pause: (run, ms) => pause(ms * 10, run.request),
  close,
  closeFromLog(run) {
    run.onLog = () => close(run);
  },
};

const streamOf = (run) => run.open().find(({ answeredAt }) => answeredAt !== undefined);

function close(run) {
  run.source.close();
  run.atClose ??= {
    calls: run.calls.length,
    requests: run.requests.length,
    time: performance.now(),
  };
}

const isDefinite = ({ code }) => code === undefined || code === 'no_issuer';

/** The other direction: a request fails only if no call and no stale keys could have served it. */
function checkFailure({ config, calls }, { at, tookMs, firstCall, heard }, rule) {
  const [doneAt, definite] = [at + tookMs, heard.filter(isDefinite)];
  const firstUsable = config.refresh === 'watch' ? 0 : firstCall;
  const isRefused = definite.some((each) => each.code && each.at >= at);
  const couldAnswer = ({ id, code, startedAt, ms, endedAt }) =>
    id >= firstUsable &&
    !code &&
    ms < config.timeoutMs &&
    startedAt < doneAt &&
    endedAt >= doneAt &&
    startedAt + ms > doneAt &&
    startedAt + ms < at + config.timeoutMs * 0.99;
  rule('no request fails while a call could answer it', isRefused || !calls.some(couldAnswer));

  const last = definite.at(-1);
  if (!last || last.code || isRefused) return;
  const hasCallFailed = heard.some(({ code }, index) => {
    return index > heard.indexOf(last) && code !== 'connection_lost';
  });
  // In request mode, an answer that crossed another is doubtful, and forbids stale keys.
  const isDoubtful = definite.some(({ id, nextId }) =>
    definite.some((other) => id < other.id && other.id < nextId),
  );
  const isYoung = doneAt - calls[last.id].startedAt < config.staleIfErrorSecs * 1000;
  rule('no request fails while stale keys are allowed', !(hasCallFailed && isYoung) || isDoubtful);
}

function brokenRules(run) {
  const { refresh, resyncSecs, timeoutMs, staleIfErrorSecs, maxFetchesPerSec } = run.config;
  const maxAgeMs = refresh === 'watch' ? resyncSecs * 1000 + timeoutMs : 0;
  const broken = new Set();
  const rule = (name, holds) => holds || broken.add(name);

  for (const [index, { at, tookMs, firstCall, heard, keys }] of run.requests.entries()) {
    rule('every request is answered', tookMs !== undefined);
    if (!keys) {
      if (at + tookMs < run.atClose.time) checkFailure(run, run.requests[index], rule);
      continue;
    }
    rule('nothing is served after close', !(index >= run.atClose?.requests));
    const ageMs = at + tookMs - run.calls[keys.id].startedAt;
    // A response leaves two turns after its keys came, and a doubtful answer between cannot recall it.
    const isLeaving = (event) =>
      refresh === 'request' &&
      !keys.stale &&
      heard.findLast(({ id }) => id === keys.id).at <= event.at &&
      keys.id < event.id;
    for (const event of heard.filter(isDefinite).filter((each) => !isLeaving(each))) {
      rule('1: a refusal wins', !event.code || keys.id >= event.nextId);
      rule('1: a newer message wins', event.code || keys.version >= event.version);
    }
    if (keys.stale) {
      rule('2: stale keys run out', ageMs < maxAgeMs + staleIfErrorSecs * 1000);
      rule('3: stale keys follow a failed call', !isDefinite(heard.at(-1)));
    } else {
      rule(
        '2: fresh keys are young',
        refresh === 'watch' ? ageMs < maxAgeMs : keys.id >= firstCall,
      );
    }
  }
  for (const { id, code } of run.events) {
    // A pause of up to 100 ms can pass unnoticed.
    const isQuick = run.calls[id].ms < timeoutMs - 100;
    rule('3: a quick call never times out', code !== 'timeout' || !isQuick);
  }
  rule(
    '3: an outage follows a failed call',
    outagesOf(run).length === 0 || !run.events.every(isDefinite),
  );
  for (const { id, startedAt } of run.calls) {
    const fits = (later) =>
      later.id - id < maxFetchesPerSec * (1.001 + (later.startedAt - startedAt) / 1000);
    rule('the rate limit', run.calls.slice(id).every(fits));
  }
  rule('the cap', run.mostOpen <= 32);
  rule('no call after close', run.calls.length === run.atClose.calls);
  rule('nothing is left', run.open().length === 0 && vi.getTimerCount() === 0);
  return [...broken];
}

test.each(MODES)('in %s mode the rules hold for any calls, pauses and closing', async (refresh) => {
  const settings = fc.record({
    'timeout-ms': fc.constantFrom(300, 1000, 2000),
    'max-fetches-per-sec': fc.constantFrom(1, 3, 200, 200),
    'stale-if-error-secs': fc.constantFrom(0, 2, 3600),
    'resync-secs': fc.constantFrom(1, 3),
  });
  const plan = fc.record({
    ms: fc.oneof(fc.nat(10), fc.nat(400), fc.nat(400), fc.nat(2500), fc.constant(NEVER)),
    code: fc.constantFrom(...Array(7), 'unavailable', 'unavailable', 'no_issuer'),
    readsLate: fc.boolean(),
  });
  const usual = ['request', 'request', 'request', 'request', 'rotate', 'rotate', 'push'];
  const often = [...usual, ...usual, 'refuse', 'break', 'pause'];
  const action = fc.constantFrom(...Array(6).fill(often).flat(), 'close', 'closeFromLog');
  const step = fc.tuple(action, fc.oneof(fc.nat(3), fc.nat(60), fc.nat(600)));
  const plans = fc.array(plan, { minLength: 1, maxLength: 12 });
  const steps = fc.array(step, { minLength: 10, maxLength: 70, size: 'max' });
  const seen = new Set();

  await fc.assert(
    fc.asyncProperty(settings, plans, steps, async (chosen, script, actions) => {
      const run = simulate({ refresh, ...chosen }, (id) => script[id % script.length]);
      for (const [name, ms] of actions) {
        await ACTIONS[name](run, ms);
        await elapse(ms);
      }
      await elapse(chosen['timeout-ms'] + 210);
      expect(run.requests.filter(({ tookMs }) => tookMs === undefined)).toEqual([]);
      close(run);
      await elapse(1000);
      expect(brokenRules(run)).toEqual([]);
      for (const { keys } of run.requests) seen.add(keys?.stale);
    }),
    { ...SEEDED, numRuns: runs(300) },
  );
  expect(seen).toEqual(new Set([true, false, undefined]));
});
