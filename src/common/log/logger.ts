import type { Finding } from '../errors/failure.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export const LOG_FORMATS = ['auto', 'json', 'text'] as const;
export type LogFormat = (typeof LOG_FORMATS)[number];

export interface LogEntry {
  time: string;
  level: LogLevel;
  msg: string;
  [field: string]: unknown;
}

export type LogSink = (entry: LogEntry) => void;
export type Log = (level: LogLevel, msg: string, fields?: object) => void;

export function createLog(threshold: LogLevel, sink: LogSink): Log {
  const lowest = LOG_LEVELS.indexOf(threshold);
  return (level, msg, fields) => {
    if (LOG_LEVELS.indexOf(level) < lowest) return;
    try {
      const result: unknown = sink({ time: new Date().toISOString(), level, msg, ...fields });
      if (result) Promise.resolve(result).catch(() => {});
    } catch {
      // An embedder's broken logger must not stop the keys, and there is nowhere to report it.
    }
  };
}

export function logFindings(log: Log, findings: readonly Finding[]): void {
  for (const { name, msg = 'a setting looks wrong', cause, fix } of findings) {
    log('warn', msg, { step: name, cause, fix });
  }
}

/**
 * Throttles a warning that clients can trigger at will. By default it is logged once a minute at
 * most.
 */
export function throttledWarning(
  log: Log,
  msg: string,
  fields: object,
  repeatAfterMs = 60_000,
): (more?: object) => void {
  let loggedAt = Number.NEGATIVE_INFINITY;
  return (more) => {
    if (performance.now() - loggedAt < repeatAfterMs) return;
    loggedAt = performance.now();
    log('warn', msg, { ...more, ...fields });
  };
}

const MAX_KINDS_PER_SECOND = 50;

/** Logs each kind of warning at most once a second, so that a flood of one kind hides no other. */
export function throttledWarnings(log: Log, msg: string): (kind: string, fields: object) => void {
  const logged = new Set<string>();
  let secondBeganAt = Number.NEGATIVE_INFINITY;
  return (kind, fields) => {
    if (performance.now() - secondBeganAt >= 1000) {
      secondBeganAt = performance.now();
      logged.clear();
    }
    if (logged.has(kind) || logged.size >= MAX_KINDS_PER_SECOND) return;
    logged.add(kind);
    log('warn', msg, fields);
  };
}
