import { parseArgs } from 'node:util';
import { expect, vi } from 'vitest';
import { runChecks } from '../../../src/cli/check.js';
import {
  cli,
  HIDDEN_VARIABLES,
  ON_EXECUTABLE,
  refuseDefaultPort,
} from '../../support/processes.js';

function byName(code, steps) {
  // These two say the fix in their detail.
  for (const step of steps.filter(({ name }) => !['config', 'public-url'].includes(name))) {
    expect('fix' in step).toBe(step.status !== 'ok');
  }
  return { code, ...Object.fromEntries(steps.map((step) => [step.name, step])) };
}

/** Runs `check --json`, and gives its exit code and its steps by name. */
export async function checkAsProcess(config, ...flags) {
  const { code, stdout } = await cli(['check', '--json', '--config', config, ...flags]);
  const { ok, steps } = JSON.parse(stdout);
  expect(ok).toBe(code === 0);
  return byName(code, steps);
}

async function checkInProcess(config, ...args) {
  const options = { url: { type: 'string' }, token: { type: 'string' } };
  for (const name of HIDDEN_VARIABLES) vi.stubEnv(name, undefined);
  const { exitCode, steps } = await runChecks(parseArgs({ args, options }).values, {
    config,
  }).finally(() => vi.unstubAllEnvs());
  const json = JSON.stringify(steps, undefined, 2);
  refuseDefaultPort(json);
  return byName(exitCode, JSON.parse(json));
}

/** The same with no process to start, except in the suite "executable". */
export const check = ON_EXECUTABLE ? checkAsProcess : checkInProcess;

export const saying = (status, words) => ({ status, detail: expect.stringMatching(words) });
