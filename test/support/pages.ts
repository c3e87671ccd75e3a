// Takes commands and snippets from the manual, so that what is tested is what people read.
import { readFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { freePort } from './http.js';
import { launch, ROOT } from './processes.js';

export const readPage = (name) => readFileSync(`${ROOT}docs/${name}`, 'utf8');

/** The page with a free port in place of each of `ports`, and the map between the two. */
export async function pageOnFreePorts(name, ports) {
  const moved = {};
  for (const port of ports) moved[port] = await freePort();
  const page = readPage(name).replace(/\b\d{4}\b/g, (port) => moved[port] ?? port);
  return { page, ports: moved };
}

/** The fenced blocks whose opening line is exactly `info`, such as "json". */
export function blocksOf(page, info) {
  const blocks = [...page.matchAll(/^```(.+)\n([\s\S]*?)^```/gm)];
  const found = blocks.filter(([, opening]) => opening === info).map(([, , text]) => text);
  if (found.length === 0) throw new Error(`the page has no ${info} block`);
  return found;
}

/** The output must be the page's text from start to end, with anything in place of each "…". */
function patternOf(shown) {
  const pieces = shown.split('…').map((piece) => piece.replace(/[^\w\s]/g, '\\$&'));
  return new RegExp(`^${pieces.join('.*')}$`, 's');
}

function openTerminal(options) {
  const shell = launch('bash', [], { ...options, detached: true });
  // The shell's process group holds all that it has started.
  onTestFinished(() => {
    process.kill(-shell.child.pid, 'SIGKILL');
    return shell.exited;
  });
  return shell;
}

/** Types each `sh` block into its terminal, and waits for the `text` block that follows, if any. */
export async function followPage(page, options) {
  const steps = [
    ...page.matchAll(/^```sh(?: terminal=(\d))?\n(.*?)^```\n(?:\n```text\n(.*?)^```)?/gms),
  ];
  expect(steps).toHaveLength(page.match(/^```sh(?! root)/gm).length);
  const terminals = {};
  for (const [, number = 1, commands, shown] of steps) {
    terminals[number] ??= openTerminal(options);
    const shell = terminals[number];
    shell.stdout = '';
    shell.child.stdin.write(commands);
    if (shown === undefined) continue;
    await expect
      .poll(() => shell.stdout, { timeout: 120_000, message: commands })
      .toMatch(patternOf(shown));
  }
}
