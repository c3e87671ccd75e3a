import { expect } from 'vitest';
import { cli } from '../support/processes.js';

/** Runs `check --json`, and gives its exit code and its steps by name. */
export async function check(config, ...flags) {
  const { code, stdout } = await cli(['check', '--json', '--config', config, ...flags]);
  const { ok, steps } = JSON.parse(stdout);
  expect(ok).toBe(code === 0);
  // These two say the fix in their detail.
  for (const step of steps.filter(({ name }) => !['config', 'public-url'].includes(name))) {
    expect('fix' in step).toBe(step.status !== 'ok');
  }
  return { code, ...Object.fromEntries(steps.map((step) => [step.name, step])) };
}

export const saying = (status, words) => ({ status, detail: expect.stringMatching(words) });
