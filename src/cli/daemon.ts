import { executionAsyncResource } from 'node:async_hooks';
import { execFile } from 'node:child_process';
import { setFlagsFromString } from 'node:v8';
import type { Log } from '../common/log/logger.js';
import { findLowFileLimit } from '../common/server/open-files.js';
import { refuseUnclaimedSockets } from '../common/server/socket-activation.js';
import { IS_BUN } from '../common/system/runtime.js';
import { stopSignal } from './process.js';

const LOG_FLUSH_MS = 200;
const neverCollected: object[] = [];

/** Starts a server, and closes it at SIGTERM or SIGINT. */
export async function runDaemon<Server extends { close(): Promise<void> }>(
  log: Log,
  start: () => Promise<Server>,
  reload?: (server: Server) => Promise<void>,
): Promise<void> {
  if (!IS_BUN) {
    saveMemory();
    keepNextTickFast();
  }
  const stopped = stopSignal();
  const starting = start();
  // Handle SIGHUP even with nothing to reload, since its default action would end the process.
  process.on('SIGHUP', () => starting.then(reload).catch(() => {}));
  const server = await starting;
  const lowLimit = await findLowFileLimit();
  if (lowLimit) log('warn', 'the limit on open files is low', lowLimit);
  refuseUnclaimedSockets(log);
  notifyReady(log);

  log('info', 'stopping', { signal: await stopped });
  await server.close();
  // Log lines that a stalled reader never takes would keep the process alive.
  setTimeout(() => process.exit(), LOG_FLUSH_MS).unref();
}

/**
 * Under a `Type=notify` unit, `systemctl start` waits for this, and so fails if we exit first.
 * Node cannot send on a Unix datagram socket, so systemd's own tool does it.
 */
function notifyReady(log: Log): void {
  if (!process.env.NOTIFY_SOCKET) return;
  execFile('systemd-notify', ['--ready'], { timeout: 10_000 }, (error) => {
    if (!error) return;
    log('warn', 'cannot tell systemd that the bridge is ready', {
      cause: error.message,
      fix: "put systemd-notify on the service's PATH, or unset NOTIFY_SOCKET",
    });
  });
}

/** Sets V8 flags that save memory under load at no cost in speed. NODE_OPTIONS accepts neither. */
function saveMemory(): void {
  // V8 lets garbage grow the heap fourfold. A cap would stop that too, but a flood could crash on
  // it.
  setFlagsFromString('--heap-growing-percent=50');
  // Maglev, Node 24's mid-tier compiler, holds about 25 MB for code that the top tier soon
  // replaces.
  setFlagsFromString('--no-maglev');
}

/**
 * Each request creates several `nextTick` objects. If a full garbage collection finds none alive,
 * as when the process is idle, V8 discards their hidden class, and `nextTick` is slow from then on.
 * Keeping one alive prevents that.
 */
function keepNextTickFast(): void {
  process.nextTick(() => neverCollected.push(executionAsyncResource()));
}
