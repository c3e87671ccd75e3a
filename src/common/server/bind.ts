import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, linkSync, lstatSync, rmSync } from 'node:fs';
import type { AddressInfo, ListenOptions, Server } from 'node:net';
import { dirname, join } from 'node:path';
import { codeOf, messageOf } from '../errors/system-errors.js';
import { type Address, formatAddress, MAX_SOCKET_PATH_BYTES } from '../parse/addresses.js';
import { removeDeadSocket } from '../system/sockets.js';
import { addressesOverlap, likelyHolderOf } from './addresses.js';
import { LIMITS } from './limits.js';
import { claimPassedSocket, passedSockets } from './socket-activation.js';

export interface Binding {
  /** With the real port. */
  address: Address;
  /** Removes our Unix socket. Call it before the server closes. */
  release?: () => void;
}

/** Takes the socket that systemd has passed for `address`, or else binds one. */
export async function bind(server: Server, address: Address, setting: string): Promise<Binding> {
  // A whole fleet may connect at once, and Node's default backlog is 511.
  const listen = (options: ListenOptions | { fd: number }): Promise<unknown> =>
    once(server.listen({ ...options, backlog: LIMITS.connections }), 'listening');
  try {
    const fd = claimPassedSocket(address);
    if (fd !== undefined) return await listen({ fd }).then(() => ({ address }));
    if ('path' in address)
      return { address, release: await listenOnSocket(address.path, (path) => listen({ path })) };
    await listen(address).catch((error) => {
      // "::" means both families, so a host with no IPv6 still gets the other.
      if (address.host !== '::' || codeOf(error) !== 'EAFNOSUPPORT') throw error;
      return listen({ ...address, host: '0.0.0.0' });
    });
    return { address: { host: address.host, port: (server.address() as AddressInfo).port } };
  } catch (error) {
    server.close();
    const advice = adviceFor(address, codeOf(error)) ?? messageOf(error);
    throw new Error(`cannot listen on ${formatAddress(address)} (${setting}): ${advice}`, {
      cause: error,
    });
  }
}

function adviceFor(address: Address, code: string): string | undefined {
  const held = [...passedSockets()].find((each) => addressesOverlap(each.address, address));
  if (held)
    return `systemd holds ${formatAddress(held.address)} for this service; listen there, or make this address the ListenStream of its socket unit and restart that`;
  if ('port' in address) {
    return {
      EADDRINUSE: `the port is in use${likelyHolderOf(address)}; choose another, or stop what holds it`,
      EACCES: 'permission denied; choose a port above 1023, or grant CAP_NET_BIND_SERVICE',
      EADDRNOTAVAIL: 'this host has no such address; choose one of its own, or 0.0.0.0',
    }[code];
  }
  if (code === 'EEXIST') return 'the socket is in use; stop its server or choose another path';
  // Node reports a missing directory as EACCES too.
  if (!['EACCES', 'ENOENT', 'ENOTDIR', 'EPERM', 'EROFS'].includes(code)) return undefined;
  return 'choose a directory that exists and that this user can write to';
}

/**
 * Listens at `path`, and returns a function that removes the socket. When a server closes, Node
 * removes whatever is at the path it bound, even a successor's socket. So the server binds a
 * temporary name, which is then linked to `path`.
 */
async function listenOnSocket(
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
      // The socket is already gone, or else the next start will replace it.
    }
  };
}
