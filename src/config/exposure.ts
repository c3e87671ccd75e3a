import { BlockList, isIP } from 'node:net';
import type { Problem } from '../failure.js';
import { listenUrl } from './addresses.js';
import type { Config } from './config.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  return host === 'localhost' || LOOPBACK.check(host, isIP(host) === 6 ? 'ipv6' : 'ipv4');
}

/** What `serve` and `check` both say if the keys would cross a network unprotected. */
export function plainHttpWarning({ listen, tls }: Config): Problem | undefined {
  if (tls || 'path' in listen || isLoopback(listen.host)) return undefined;
  return {
    cause: `${listenUrl(listen, false)} is plain HTTP beyond loopback: whoever is on the path can swap the keys`,
    fix: 'turn on [jwks.tls], or let only a TLS proxy reach this address',
  };
}
