import { LOG_LEVELS, type LogLevel } from '../telemetry/logger.js';
import { parseIssuer, parseListen, parseSocket } from './addresses.js';
import {
  integerBetween,
  oneOf,
  parseBoolean,
  parsePath,
  parseTrustDomains,
  parseUser,
} from './values.js';

/** The keys of the config file, as an object. docs/configuration.md explains each. */
export interface Settings {
  socket?: string;
  jwks?: {
    enable?: boolean;
    listen?: string;
    issuer?: string;
    tls?: { enable?: boolean; 'cert-file'?: string; 'key-file'?: string };
  };
  bridge?: {
    'trust-domains'?: readonly string[];
    'max-age-secs'?: number;
    'timeout-ms'?: number;
    'log-level'?: LogLevel;
    'stale-if-error-secs'?: number;
    'socket-owner'?: number | string;
    'max-fetches-per-sec'?: number;
    refresh?: 'request' | 'watch';
    'resync-secs'?: number;
    'admin-listen'?: string;
  };
}

const DAY_SECS = 86_400;
const YEAR_SECS = 365 * DAY_SECS;

export const PARSERS = {
  socket: parseSocket,
  'jwks.enable': parseBoolean,
  'jwks.listen': parseListen,
  'jwks.issuer': parseIssuer,
  'jwks.tls.enable': parseBoolean,
  'jwks.tls.cert-file': parsePath,
  'jwks.tls.key-file': parsePath,
  'bridge.trust-domains': parseTrustDomains,
  'bridge.max-age-secs': integerBetween(0, YEAR_SECS),
  'bridge.timeout-ms': integerBetween(1, 60_000),
  'bridge.log-level': oneOf(LOG_LEVELS),
  'bridge.stale-if-error-secs': integerBetween(0, YEAR_SECS),
  'bridge.socket-owner': parseUser,
  'bridge.max-fetches-per-sec': integerBetween(1, 1_000_000),
  'bridge.refresh': oneOf(['request', 'watch'] as const),
  'bridge.resync-secs': integerBetween(1, DAY_SECS),
  'bridge.admin-listen': parseListen,
} as const;

export type Key = keyof typeof PARSERS;
export type ValueOf<K extends Key> = ReturnType<(typeof PARSERS)[K]>;

export const KEYS = Object.keys(PARSERS) as readonly Key[];
export const SECTIONS: readonly string[] = ['jwks', 'jwks.tls', 'bridge'];
