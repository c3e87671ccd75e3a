import { readFile } from 'node:fs/promises';
import type { Problem } from '../errors/failure.js';
import { LIMITS } from './limits.js';

/**
 * Set if open files run out well before the server's own limit, since the runtime then drops new
 * clients without a word. Linux's default of 4,096 passes. Other systems have no such file.
 */
export async function findLowFileLimit(): Promise<Problem | undefined> {
  const limits = await readFile('/proc/self/limits', 'utf8').catch(() => '');
  // The soft limit, which the runtime has by now raised as far as it can.
  const limit = /^Max open files +(\d+)/m.exec(limits)?.[1];
  if (limit === undefined || Number(limit) >= LIMITS.connections) return undefined;
  return {
    cause: `the limit on open files is ${limit}, and each client takes one; past it, clients are dropped`,
    fix: `raise it to ${2 * LIMITS.connections} or more, with ulimit -n or systemd's LimitNOFILE`,
  };
}
