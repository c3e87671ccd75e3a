import { existsSync, realpathSync, statSync } from 'node:fs';
import { BlockList, isIPv4, isIPv6 } from 'node:net';
import { basename, dirname, join, resolve } from 'node:path';
import type { Problem } from '../errors/failure.js';
import { WORLD_WRITABLE } from '../system/sockets.js';
import { BadValue, parsePath } from './values.js';

export type Address = { host: string; port: number } | { path: string };

export function formatAddress(address: Address): string {
  if ('path' in address) return `unix://${address.path}`;
  const { host, port } = address;
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

export function listenUrl(address: Address, hasTls: boolean): string {
  const scheme = 'path' in address ? '' : hasTls ? 'https://' : 'http://';
  return scheme + formatAddress(address);
}

/** A clause for the message that says that `address` is taken. Empty if we have no idea by whom. */
export function likelyHolderOf(address: Address): string {
  if (!('port' in address) || address.port !== 8201) return '';
  return ', likely by OpenBao or Vault, whose cluster port is 8201 too';
}

/** Whether a listener on one would keep a listener off the other. Port 0 is a new port each time. */
export function isSamePlace(a: Address, b: Address): boolean {
  if ('path' in a) return 'path' in b && realPlace(a.path) === realPlace(b.path);
  if ('path' in b || a.port !== b.port || a.port === 0) return false;
  return hostCovers(a.host, b.host) || hostCovers(b.host, a.host);
}

/** "::" stands for every address, and "0.0.0.0" for every IPv4 address. */
function hostCovers(host: string, other: string): boolean {
  const prefixLength = /^[0.:]+$/.test(host) ? 0 : isIPv6(host) ? 128 : 32;
  const covered = new BlockList();
  covered.addSubnet(host, prefixLength, familyOf(host));
  return covered.check(other, familyOf(other));
}

export function familyOf(host: string): 'ipv4' | 'ipv6' {
  return isIPv6(host) ? 'ipv6' : 'ipv4';
}

/** /var/run is often a link to /run. */
function realPlace(path: string): string {
  const directory = dirname(path);
  return existsSync(directory) ? join(realpathSync(directory), basename(path)) : path;
}

/** An IP address and a port, as Basil takes them (no host names), or a Unix socket. */
export function parseListen(value: unknown): Address {
  if (typeof value === 'string' && /^unix:/i.test(value)) return { path: parseSocket(value) };
  const [, ipv6 = '', ipv4 = '', port] =
    /^(?:\[(.+)\]|([\d.]+)):(\d+)$/.exec(typeof value === 'string' ? value : '') ?? [];
  if ((isIPv6(ipv6) || isIPv4(ipv4)) && Number(port) <= 65535) {
    return { host: ipv6 || ipv4, port: Number(port) };
  }
  throw new BadValue(
    'write an IP address (not a host name) and a port up to 65535, such as "127.0.0.1:8210" or "[::1]:8210", or else "unix:///path"',
  );
}

// sun_path, less its final zero. Node would cut a longer path short without a word.
export const MAX_SOCKET_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

/** A path or a `unix:` URI, as an absolute path. */
export function parseSocket(value: unknown): string {
  const text = parsePath(value);
  const path = resolve(/^(?:unix:|[a-z]+:\/\/)/i.test(text) ? pathOfUri(text) : text);
  const bytes = Buffer.byteLength(path);
  if (bytes > MAX_SOCKET_PATH_BYTES) {
    throw new BadValue(
      `the path is too long: ${bytes} bytes, and a Unix socket allows ${MAX_SOCKET_PATH_BYTES}; use a shorter one`,
    );
  }
  return path;
}

function pathOfUri(uri: string): string {
  const encoded = /^unix:(?:\/\/)?(\/(?!\/)[^?#]*)$/i.exec(uri)?.[1];
  if (encoded === undefined) {
    throw new BadValue(
      'only a Unix socket will do; write unix:///absolute/path, with three slashes',
    );
  }
  try {
    return parsePath(decodeURIComponent(encoded));
  } catch {
    throw new BadValue('it has a bad % escape; write a plain path instead');
  }
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  return host === 'localhost' || LOOPBACK.check(host, familyOf(host));
}

export function findOpenDirectory(address: Address): Problem | undefined {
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
