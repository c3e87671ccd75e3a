import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { mockBasil } from '../../support/setup.js';
import { LIBRARIES, secondsUntil } from './stacks.js';

// The recipes cache for 5 s at most, and Apache counts in whole seconds.
const LONGEST_CACHE_SECS = 7;

describe.each(Object.entries(LIBRARIES))('%s', (_name, start) => {
  test('it fails closed', async (context) => {
    const mock = await mockBasil();
    const accepts = await start(mock.socket, context);
    const token = await mock.mint({ audience: 'api' });
    expect(await accepts(token)).toBe(true);

    mock.setFault('FAILED_PRECONDITION');
    const passes = () => accepts(token, [401, 403, 500, 503]);
    // Traffic goes on all the while, in case each use renews a cache.
    for (let count = 0; count < LONGEST_CACHE_SECS * 2; count++) await sleep(500, await passes());
    expect([await passes(), await passes()]).toEqual([false, false]);
    mock.setFault();
    await secondsUntil(passes);
  });
});
