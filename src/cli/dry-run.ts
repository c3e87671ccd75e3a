// The hidden flag --dry-run, with which the package's upgrade asks whether a daemon would start.
// Whatever would stop it is thrown, so the exit code is the answer.
import { createServer } from 'node:net';
import { codeOf } from '../common/errors/system-errors.js';
import { type Address, formatAddress } from '../common/parse/addresses.js';
import { bind } from '../common/server/bind.js';
import { probe } from '../common/system/sockets.js';
import { print } from './process.js';

/**
 * Binds each address for a moment, and prints "free ADDRESS" or "in-use ADDRESS". Only the caller
 * can tell whether an address is in use by the daemon that it means to restart.
 */
export async function tryAddresses(settings: Record<string, Address | undefined>): Promise<void> {
  for (const [setting, address] of Object.entries(settings)) {
    if (!address) continue;
    print(`${(await isInUse(address, setting)) ? 'in-use' : 'free'} ${formatAddress(address)}`);
  }
}

async function isInUse(address: Address, setting: string): Promise<boolean> {
  if ('path' in address && (await probe(address)) === 'connected') return true;
  const server = createServer((socket) => socket.destroy());
  try {
    (await bind(server, address, setting)).release?.();
    server.close();
    return false;
  } catch (error) {
    if (error instanceof Error && codeOf(error.cause) === 'EADDRINUSE') return true;
    throw error;
  }
}
