import { printable } from '../text.js';

/** Settles at the first SIGTERM or SIGINT. Later ones are ignored: shutdown has a deadline. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    process.on('SIGTERM', resolve);
    process.on('SIGINT', resolve);
  });
}

export function print(line = ''): void {
  process.stdout.write(`${printable(line)}\n`);
}

export function printJson(value: unknown): void {
  for (const line of JSON.stringify(value, undefined, 2).split('\n')) print(line);
}
