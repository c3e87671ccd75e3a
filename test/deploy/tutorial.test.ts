import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../support/http.js';
import { launch, ROOT } from '../support/processes.js';
import { env, freshClone } from './clone.js';

/** The output must be the page's text from start to end, with anything in place of each "…". */
function patternOf(shown) {
  const pieces = shown.split('…').map((piece) => piece.replace(/[^\w\s]/g, '\\$&'));
  return new RegExp(`^${pieces.join('.*')}$`, 's');
}

function openTerminal(cwd) {
  const shell = launch('bash', [], { cwd, env, detached: true });
  // Ctrl-C: it goes to the shell's process group.
  onTestFinished(() => {
    process.kill(-shell.child.pid, 'SIGINT');
    return shell.stop();
  });
  return shell;
}

test('each command of the tutorial prints what the page shows, in a fresh clone', async () => {
  const ports = { 8201: await freePort(), 8080: await freePort() };
  const page = readFileSync(`${ROOT}docs/getting-started.md`, 'utf8');
  const [withMock] = page
    .replace(/\b(8201|8080)\b/g, (port) => ports[port])
    .split('## With a real');
  const steps = [...withMock.matchAll(/```sh terminal=(\d)\n(.*?)```\n\n```text\n(.*?)```/gs)];
  expect(steps.length).toBeGreaterThan(0);
  expect(withMock.match(/```sh/g)).toHaveLength(steps.length);

  const [cwd, terminals] = [await freshClone(), {}];
  for (const [, number, commands, shown] of steps) {
    terminals[number] ??= openTerminal(cwd);
    const shell = terminals[number];
    shell.stdout = '';
    shell.child.stdin.write(commands);
    await expect.poll(() => shell.stdout, { timeout: 120_000 }).toMatch(patternOf(shown));
  }
});
