// A refresh mode on a fake clock, against a Basil whose every call is scripted.
import { vi } from 'vitest';
import { resolveConfig } from '../../../src/bridge/config/config.js';
import { KeyState } from '../../../src/bridge/refresh/key-state.js';
import { RequestSource } from '../../../src/bridge/refresh/request-source.js';
import { WatchSource } from '../../../src/bridge/refresh/watch-source.js';
import { Failure } from '../../../src/common/errors/failure.js';

export const NEVER = Number.POSITIVE_INFINITY;
export const elapse = (ms) => vi.advanceTimersByTimeAsync(ms);

export function endSimulation() {
  vi.useRealTimers();
  vi.restoreAllMocks();
}

let isPaused = false;

/** Stops the process for `ms`. Then come `first`, the overdue timers, and Basil's answers. */
export async function pause(ms, first = () => {}) {
  setImmediate(first);
  isPaused = true;
  setTimeout.clock.jump(ms);
  isPaused = false;
  await elapse(1);
}

/**
 * `plan(id)` gives a call's `{ ms, code, readsLate }`. With no failure code, it sends the keys of
 * its start, or if it reads late, those of its end.
 */
export function simulate(settings, plan) {
  vi.useFakeTimers({
    toFake: ['performance', 'setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate'],
  });
  // The backoff's jitter, seeded.
  let draws = 0;
  vi.spyOn(Math, 'random').mockImplementation(() => (++draws * 0.618) % 1);
  const config = resolveConfig({ bridge: settings }, {}, {});
  const [calls, requests, outcomes, logs, events] = [[], [], [], [], []];
  const run = { config, calls, requests, outcomes, logs, events, plan, version: 0, mostOpen: 0 };
  run.open = () => calls.filter(({ endedAt }) => endedAt === undefined);

  function call(listener) {
    const id = calls.length;
    const record = { id, startedAt: performance.now(), ...run.plan(id) };
    const end = (reason) => {
      clearTimeout(timer);
      if (reason === 'timeout') events.push({ id, code: 'timeout', at: performance.now() });
      record.endedAt ??= performance.now();
    };
    record.send = (code, version = run.version) => {
      record.answeredAt ??= performance.now();
      events.push({ id, code, version, at: performance.now(), nextId: calls.length });
      if (code) end();
      const keys = [{ kty: 'EC', kid: String(version) }];
      const set = Buffer.from(JSON.stringify({ keys, id, version }));
      listener(code ? new Failure(code, code, 'fix') : { 'spiffe://a.org': set });
    };
    const read = record.readsLate ? undefined : run.version;
    const deliver = () => {
      if (isPaused) timer = setTimeout(deliver);
      else record.send(record.code, read);
    };
    let timer = record.ms !== NEVER && setTimeout(deliver, record.ms);
    calls.push(record);
    run.mostOpen = Math.max(run.mostOpen, run.open().length);
    return end;
  }

  const log = (_level, msg, fields) => {
    logs.push({ msg, ...fields });
    run.onLog?.();
  };
  const Source = config.refresh === 'watch' ? WatchSource : RequestSource;
  const observe = (outcome) => outcomes.push(outcome);
  run.source = new Source({ call, close() {} }, new KeyState(config, log), config, log, observe);

  /** The record gets `tookMs`, the events `heard` by then, and `keys` unless the answer is a 503. */
  run.request = () => {
    const request = { at: performance.now(), firstCall: calls.length, version: run.version };
    requests.push(request);
    const settle = (answer) => {
      request.tookMs = performance.now() - request.at;
      request.heard = [...events];
      request.keys = answer && { ...JSON.parse(answer.main.body), stale: answer.stale };
    };
    const answer = run.source.read();
    if (answer instanceof Promise) answer.then(settle);
    else settle(answer);
    return request;
  };

  /** 100 requests a second that do not wait for each other. */
  run.steadyLoad = async (seconds) => {
    for (let count = 0; count < seconds * 100; count++) {
      run.request();
      await elapse(10);
    }
    await elapse(config.timeoutMs);
  };
  return run;
}
