import { BlockList, isIPv4, isIPv6 } from 'node:net';
import { resolve } from 'node:path';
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

export function familyOf(host: string): 'ipv4' | 'ipv6' {
  return isIPv6(host) ? 'ipv6' : 'ipv4';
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

// The size of sun_path, less its final zero byte. Node would silently truncate a longer path.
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
  } catch (error) {
    throw new BadValue('it has a bad % escape; write a plain path instead', { cause: error });
  }
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  return host === 'localhost' || LOOPBACK.check(host, familyOf(host));
}
