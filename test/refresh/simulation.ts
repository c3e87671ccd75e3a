// A refresh mode on a fake clock, against a Basil whose every call is scripted.
import { vi } from 'vitest';
import { resolveConfig } from '../../src/config/config.js';
import { Failure } from '../../src/failure.js';
import { KeyState } from '../../src/refresh/key-state.js';
import { RequestSource } from '../../src/refresh/request-source.js';
import { WatchSource } from '../../src/refresh/watch-source.js';

export const NEVER = Number.POSITIVE_INFINITY;
export const elapse = (ms) => vi.advanceTimersByTimeAsync(ms);

/** `plan(id)` gives a call's `{ ms, code }`. With no failure code, it sends the keys of its start. */
export function simulate(settings, plan) {
  vi.useFakeTimers({
    toFake: ['performance', 'setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate'],
  });
  const config = resolveConfig({ bridge: settings }, {}, {});
  const [calls, requests, outcomes, logs] = [[], [], [], []];
  const run = { calls, requests, outcomes, logs, plan, version: 0, mostOpen: 0 };
  run.open = () => calls.filter(({ endedAt }) => endedAt === undefined);

  function call(listener) {
    const id = calls.length;
    const record = { id, startedAt: performance.now(), ...run.plan(id) };
    const end = () => {
      clearTimeout(timer);
      record.endedAt ??= performance.now();
    };
    record.send = (code, version = run.version) => {
      record.answeredAt ??= performance.now();
      if (code) end();
      const set = Buffer.from(JSON.stringify({ keys: [], id, version }));
      listener(code ? new Failure(code, code, 'fix') : { 'spiffe://a.org': set });
    };
    const timer =
      record.ms !== NEVER && setTimeout(record.send, record.ms, record.code, run.version);
    calls.push(record);
    run.mostOpen = Math.max(run.mostOpen, run.open().length);
    return end;
  }

  const log = (_level, msg, fields) => logs.push({ msg, ...fields });
  const Source = config.refresh === 'watch' ? WatchSource : RequestSource;
  const observe = (outcome) => outcomes.push(outcome);
  run.source = new Source({ call, close() {} }, new KeyState(config, log), config, log, observe);

  /** The record gets `tookMs`, and `keys` unless the answer is a 503. */
  run.request = () => {
    const request = { at: performance.now(), firstCall: calls.length, version: run.version };
    requests.push(request);
    Promise.resolve(run.source.read()).then((answer) => {
      request.tookMs = performance.now() - request.at;
      request.keys = answer && { ...JSON.parse(answer.main.body), stale: answer.stale };
    });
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
