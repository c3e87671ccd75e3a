import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { lstat } from 'node:fs/promises';
import { connect, type NetConnectOpts } from 'node:net';
import { quote } from '../errors/quote.js';
import { codeOf } from '../errors/system-errors.js';

export const WORLD_WRITABLE = 0o002;
export const PROBE_TIMEOUT_MS = 1000;

/** Connects, sends nothing and hangs up. Gives "connected", or the code of the error. */
export async function probe(address: NetConnectOpts): Promise<string> {
  const socket = connect(address);
  const signal = AbortSignal.timeout(PROBE_TIMEOUT_MS);
  const outcome = await once(socket, 'connect', { signal }).then(() => 'connected', codeOf);
  socket.destroy();
  return outcome;
}

/**
 * Removes a stale Unix socket at `path`. Throws if the socket is live or the file is not a socket.
 */
export async function removeDeadSocket(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats) return;
  if (!stats.isSocket()) throw new Error(`${quote(path)} is not a socket; choose another path`);
  const outcome = await probe({ path });
  if (outcome === 'EACCES') {
    throw new Error(
      `the socket ${quote(path)} is another user's; remove it or choose another path`,
    );
  }
  // Another server may have replaced it during the probe.
  const now = lstatSync(path, { throwIfNoEntry: false });
  if (
    now &&
    (outcome !== 'ECONNREFUSED' || now.ino !== stats.ino || now.ctimeMs !== stats.ctimeMs)
  ) {
    throw new Error(`the socket ${quote(path)} is in use; stop its server or choose another path`);
  }
  rmSync(path, { force: true });
}
