import type { Writable } from 'node:stream';
import { printable } from '../errors/quote.js';
import type { LogEntry, LogFormat, LogSink } from './logger.js';

const MAX_UNREAD_BYTES = 1024 * 1024;

/** One line for each entry. `auto` is text on a terminal, and JSON anywhere else. */
export function streamSink(stream: Writable & { isTTY?: boolean }, logFormat: LogFormat): LogSink {
  const isText = logFormat === 'auto' ? stream.isTTY : logFormat === 'text';
  const format = isText ? formatForPeople : JSON.stringify;
  if (stream.isTTY) stopBlocking(stream);
  // Our own count, since Bun's `writableLength` leaves out what it has queued.
  let unread = 0;
  return (entry) => {
    // If the log's reader has stalled or gone, drop the line, so as not to use up memory or crash.
    if (!stream.writable || unread > MAX_UNREAD_BYTES) return;
    const line = Buffer.from(`${printable(format(entry))}\n`);
    unread += line.length;
    stream.write(line, () => {
      unread -= line.length;
    });
  };
}

/**
 * Node's writes to a terminal block, so Ctrl-S would freeze the process. There is no public API to
 * change that.
 */
function stopBlocking(
  terminal: Writable & { _handle?: { setBlocking?(on: boolean): void } },
): void {
  terminal._handle?.setBlocking?.(false);
}

function formatForPeople({ time, level, msg, ...fields }: LogEntry): string {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => {
      const isOneWord = typeof value === 'string' && /^[^\s"]+$/.test(value);
      return `${name}=${isOneWord ? value : JSON.stringify(value)}`;
    });
  return [time, level.toUpperCase().padEnd(5), msg, ...pairs].join(' ');
}
