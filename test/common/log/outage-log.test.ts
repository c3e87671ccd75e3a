import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Failure } from '../../../src/common/errors/failure.js';
import { OutageLog } from '../../../src/common/log/outage-log.js';

describe('the outage log', () => {
  function outageLog() {
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => void vi.useRealTimers());
    const lines = [];
    return { lines, log: new OutageLog((_level, msg) => lines.push(msg)) };
  }
  const down = new Failure('unavailable', 'cause', 'fix');

  test('reminds every five minutes', () => {
    const { lines, log } = outageLog();
    for (let second = 0; second < 660; second++) {
      log.failed(down);
      vi.advanceTimersByTime(1000);
    }
    log.succeeded();
    expect(lines).toEqual([
      'keys unavailable',
      'keys still unavailable',
      'keys still unavailable',
      'keys available again',
    ]);
  });

  test('stays short when the cause differs each time', () => {
    const { lines, log } = outageLog();
    for (let second = 0; second < 290; second++) {
      log.failed({ cause: `redirects to /login?state=${second}` });
      vi.advanceTimersByTime(1000);
    }
    expect(lines).toHaveLength(20);
  });

  test('stays short when Basil fails every other call', () => {
    const { lines, log } = outageLog();
    for (let call = 0; call < 1000; call++) {
      log.failed(down);
      log.succeeded();
    }
    expect(lines).toHaveLength(40);
  });
});
