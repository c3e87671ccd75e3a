import { fstatSync, writeFileSync } from 'node:fs';
import type { Problem } from '../common/errors/failure.js';
import { printable } from '../common/errors/quote.js';
import { messageOf } from '../common/errors/system-errors.js';

/** Settles at the first SIGTERM or SIGINT. Later ones are ignored: shutdown has a deadline. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    process.on('SIGTERM', resolve);
    process.on('SIGINT', resolve);
  });
}

/**
 * Writes to standard output. Throws if a file or a device does not accept all of `text`, which
 * `process.stdout` would not report.
 */
export function write(text: string): void {
  const output = fstatSync(1);
  try {
    if (output.isFIFO() || output.isSocket() || process.stdout.isTTY) process.stdout.write(text);
    else writeFileSync(1, text);
  } catch (error) {
    throw new Error(
      `cannot write the output (${messageOf(error)}); make room, or send it elsewhere`,
      { cause: error },
    );
  }
}

export function print(line = ''): void {
  write(`${printable(line)}\n`);
}

export function warn({ cause, fix }: Problem): void {
  process.stderr.write(`warning: ${printable(`${cause}; ${fix}`)}\n`);
}

export function printJson(value: unknown): void {
  for (const line of JSON.stringify(value, undefined, 2).split('\n')) print(line);
}
