import { randomBytes } from 'node:crypto';
import { chmodSync, linkSync, lstatSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MAX_SOCKET_PATH_BYTES } from '../parse/addresses.js';
import { removeDeadSocket } from '../system/sockets.js';

/**
 * Listens at `path`, and gives the function that removes the socket. Node would remove whatever
 * has that name when its server closes, even a successor's socket, so it gets a temporary name.
 */
export async function listenOnSocket(
  path: string,
  listen: (path: string) => Promise<unknown>,
): Promise<() => void> {
  await removeDeadSocket(path);
  const directory = dirname(path);
  const room = MAX_SOCKET_PATH_BYTES - Buffer.byteLength(directory) - 1;
  const temporary = join(directory, randomBytes(9).toString('base64url').slice(0, room));
  await listen(temporary);
  const { ino } = lstatSync(temporary);
  try {
    // The keys are public, so only the socket's directory decides who may connect.
    chmodSync(temporary, 0o666);
    linkSync(temporary, path);
  } finally {
    rmSync(temporary);
  }
  return () => {
    try {
      if (lstatSync(path).ino === ino) rmSync(path);
    } catch {
      // It is gone, or the next start replaces it.
    }
  };
}
