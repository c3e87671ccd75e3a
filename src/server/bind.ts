import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { type Address, formatAddress } from '../config/addresses.js';
import { removeDeadSocket } from '../sockets.js';
import { codeOf, messageOf } from '../system-errors.js';
import { LIMITS } from './limits.js';

type Advice = Readonly<Record<string, string>>;

const PORT_ADVICE: Advice = {
  EADDRINUSE: 'the port is in use; stop what holds it, or choose another',
  EACCES: 'permission denied; choose a port above 1023, or grant CAP_NET_BIND_SERVICE',
  EADDRNOTAVAIL: 'this host has no such address; choose one of its own, or 0.0.0.0',
};

// Node reports a missing directory as EACCES too.
const USE_ANOTHER_DIRECTORY = 'choose a directory that exists and that this user can write to';
const SOCKET_ADVICE: Advice = {
  EADDRINUSE: 'the socket is in use; stop its server or choose another path',
  EACCES: USE_ANOTHER_DIRECTORY,
  ENOENT: USE_ANOTHER_DIRECTORY,
  ENOTDIR: USE_ANOTHER_DIRECTORY,
  EPERM: USE_ANOTHER_DIRECTORY,
  EROFS: USE_ANOTHER_DIRECTORY,
};

/** Gives the address with its real port. Node removes a Unix socket when its server closes. */
export async function bind(server: Server, address: Address, setting: string): Promise<Address> {
  const isUnix = 'path' in address;
  try {
    if (isUnix) await removeDeadSocket(address.path);
    // The keys are public, so only the socket's directory decides who may connect.
    const access = isUnix ? { readableAll: true, writableAll: true } : {};
    // A whole fleet may connect at once, and Node's default backlog is 511.
    await once(server.listen({ ...address, ...access, backlog: LIMITS.connections }), 'listening');
  } catch (error) {
    const advice = (isUnix ? SOCKET_ADVICE : PORT_ADVICE)[codeOf(error)] ?? messageOf(error);
    throw new Error(`cannot listen on ${formatAddress(address)} (${setting}): ${advice}`);
  }
  return isUnix ? address : { host: address.host, port: (server.address() as AddressInfo).port };
}
