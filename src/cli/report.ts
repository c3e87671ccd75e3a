// How `check` and `test-gateway` print their steps.

import { printable } from '../common/errors/quote.js';
import type { KeyRow, Step } from '../tools/step.js';
import { print, write } from './process.js';

const COLOURS = { ok: 32, warn: 33, fail: 31 } as const;
const NAME_WIDTH = 17;
const INDENT = ' '.repeat(6 + NAME_WIDTH);

export function printStep({ name, status, detail, fix, keys, settings }: Step): void {
  const hasColour = process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const word = status.padEnd(5);
  const label = hasColour ? `\x1b[${COLOURS[status]}m${word}\x1b[0m` : word;
  write(`${label} ${name.padEnd(NAME_WIDTH)}${printable(detail)}\n`);
  for (const line of fix ? `fix: ${fix}`.split('\n') : []) print(INDENT + line);
  for (const { key, value, source } of settings ?? [])
    print(`${INDENT}${key} = ${value}, from ${source}`);
  if (keys?.length) printKeys([{ kid: 'kid', alg: 'alg', size: 'size or curve' }, ...keys]);
}

function printKeys(rows: KeyRow[]): void {
  const kidWidth = rows.reduce((width, { kid }) => Math.max(width, kid?.length ?? 0), 0);
  for (const { kid, alg, size } of rows) {
    print(`${INDENT}${(kid ?? '-').padEnd(kidWidth)}  ${(alg ?? '-').padEnd(5)}  ${size ?? '-'}`);
  }
}
