// What can go wrong with the address that a listener is given.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { BlockList, isIPv6 } from 'node:net';
import { basename, dirname, join } from 'node:path';
import type { Problem } from '../errors/failure.js';
import { type Address, familyOf } from '../parse/addresses.js';
import { WORLD_WRITABLE } from '../system/sockets.js';

/** A clause for the "address in use" message that names the likely program. Empty if unknown. */
export function likelyHolderOf(address: Address): string {
  if (!('port' in address) || address.port !== 8201) return '';
  return ', likely by OpenBao or Vault, whose cluster port is 8201 too';
}

/** Whether listeners on the two addresses would conflict. Port 0 is a new port each time. */
export function addressesOverlap(a: Address, b: Address): boolean {
  if ('path' in a) return 'path' in b && realSocketPath(a.path) === realSocketPath(b.path);
  if ('path' in b || a.port !== b.port || a.port === 0) return false;
  return hostCovers(a.host, b.host) || hostCovers(b.host, a.host);
}

/** However the two are spelt. */
export function isSameAddress(a: Address, b: Address): boolean {
  if ('path' in a || 'path' in b) return addressesOverlap(a, b);
  return a.port === b.port && hostCovers(a.host, b.host) && hostCovers(b.host, a.host);
}

/** "::" stands for every address, and "0.0.0.0" for every IPv4 address. */
function hostCovers(host: string, other: string): boolean {
  const prefixLength = /^[0.:]+$/.test(host) ? 0 : isIPv6(host) ? 128 : 32;
  const covered = new BlockList();
  covered.addSubnet(host, prefixLength, familyOf(host));
  return covered.check(other, familyOf(other));
}

/** /var/run is often a link to /run. */
function realSocketPath(path: string): string {
  const directory = dirname(path);
  return existsSync(directory) ? join(realpathSync(directory), basename(path)) : path;
}

export function findWorldWritableDirectory(address: Address): Problem | undefined {
  try {
    if (!('path' in address && statSync(dirname(address.path)).mode & WORLD_WRITABLE))
      return undefined;
    return {
      cause: `any user can put a socket at ${address.path} while the bridge is down`,
      fix: 'put the socket in a directory that only the user of the bridge can write to',
    };
  } catch {
    // Binding will say what is wrong with the directory.
    return undefined;
  }
}
