import { LOG_FORMATS, LOG_LEVELS } from '../../common/log/logger.js';
import { parseListen, parseSocket } from '../../common/parse/addresses.js';
import { parseIssuer } from '../../common/parse/urls.js';
import {
  integerBetween,
  oneOf,
  type Parser,
  parseBoolean,
  parsePath,
} from '../../common/parse/values.js';
import { parseDiscovery } from './discovery.js';
import { parseUser } from './socket-owner.js';
import { parseTrustDomains } from './trust-domains.js';

interface Setting {
  parse: Parser<unknown>;
  /** What `--help` calls its value. `bool`, `n`, `names` and `json` also say how text is read. */
  value: 'bool' | 'n' | 'names' | 'json' | 'address' | 'choice' | 'file' | 'path' | 'url' | 'user';
  help: string;
  /** The default value, in the form that the config file would give it. */
  default?: unknown;
  /** Whether `--help` lists it among the first. */
  isUsual?: true;
  /** The boolean setting that is turned on when this one is given by a flag or a variable. */
  enables?: 'jwks.enable' | 'jwks.tls.enable';
}

const DAY_SECS = 86_400;
const YEAR_SECS = 365 * DAY_SECS;

/**
 * Every setting. Its flag, its variable, its line of `--help` and its types come from this table.
 */
export const SETTINGS = {
  socket: {
    parse: parseSocket,
    value: 'path',
    help: "Basil's socket",
    default: '/tmp/basil-agent.sock',
    isUsual: true,
  },
  'jwks.listen': {
    parse: parseListen,
    value: 'address',
    help: 'ip:port or unix:///path; turns the listener on',
    default: '127.0.0.1:8201',
    isUsual: true,
    enables: 'jwks.enable',
  },
  'jwks.issuer': {
    parse: parseIssuer,
    value: 'url',
    help: 'the public base URL; turns discovery on',
    isUsual: true,
  },
  'bridge.trust-domains': {
    parse: parseTrustDomains,
    value: 'names',
    help: 'which to publish, with commas, or * for all',
    isUsual: true,
  },
  'jwks.tls.cert-file': {
    parse: parsePath,
    value: 'file',
    help: 'the PEM chain; turns TLS on',
    isUsual: true,
    enables: 'jwks.tls.enable',
  },
  'jwks.tls.key-file': {
    parse: parsePath,
    value: 'file',
    help: 'its PEM key',
    isUsual: true,
    enables: 'jwks.tls.enable',
  },
  'bridge.admin-listen': {
    parse: parseListen,
    value: 'address',
    help: 'where to serve probes and metrics',
    isUsual: true,
  },
  'jwks.enable': {
    parse: parseBoolean,
    value: 'bool',
    help: 'turn the listener on or off',
    default: false,
  },
  'jwks.tls.enable': { parse: parseBoolean, value: 'bool', help: 'turn TLS on or off' },
  'bridge.jwks-uri': {
    parse: parseIssuer,
    value: 'url',
    help: "discovery's jwks_uri, if not below the issuer",
  },
  'bridge.discovery': {
    parse: parseDiscovery,
    value: 'json',
    help: 'more members for the discovery document',
  },
  'bridge.socket-owner': { parse: parseUser, value: 'user', help: "who must own Basil's socket" },
  'bridge.max-age-secs': {
    parse: integerBetween(0, YEAR_SECS),
    value: 'n',
    help: 'for Cache-Control',
    default: 300,
  },
  'bridge.timeout-ms': {
    parse: integerBetween(1, 60_000),
    value: 'n',
    help: 'the longest wait for Basil',
    default: 2000,
  },
  'bridge.stale-if-error-secs': {
    parse: integerBetween(0, YEAR_SECS),
    value: 'n',
    help: 'serve old keys in an outage',
    default: 0,
  },
  'bridge.max-fetches-per-sec': {
    parse: integerBetween(1, 1_000_000),
    value: 'n',
    help: 'the rate limit on calls to Basil',
    default: 200,
  },
  'bridge.keep-alive-secs': {
    parse: integerBetween(1, DAY_SECS),
    value: 'n',
    help: 'how long an idle connection stays open',
    // Longer than the 60 s of most load balancers, so that they hang up first.
    default: 75,
  },
  'bridge.refresh': {
    parse: oneOf(['request', 'watch'] as const),
    value: 'choice',
    help: 'request or watch',
    default: 'request',
  },
  'bridge.resync-secs': {
    parse: integerBetween(1, DAY_SECS),
    value: 'n',
    help: 'how often watch mode reopens its stream',
    default: 10,
  },
  'bridge.log-level': {
    parse: oneOf(LOG_LEVELS),
    value: 'choice',
    help: 'debug, info, warn or error',
    default: 'info',
  },
  'bridge.log-format': {
    parse: oneOf(LOG_FORMATS),
    value: 'choice',
    help: 'auto, json or text',
    default: 'auto',
  },
} as const satisfies Record<string, Setting>;

export type Key = keyof typeof SETTINGS;

export const KEYS = Object.keys(SETTINGS) as readonly Key[];
export const SECTIONS: readonly string[] = ['jwks', 'jwks.tls', 'bridge'];
export const VARIABLE_PREFIX = 'BASIL_JWKS_BRIDGE_';

export function settingOf(key: Key): Setting {
  return SETTINGS[key];
}

/** `jwks.tls.cert-file` gives `tls-cert-file`. */
export function flagNameOf(key: Key): string {
  return key.replace(/^(?:jwks|bridge)\./, '').replaceAll('.', '-');
}

export function variableOf(key: Key): string {
  return VARIABLE_PREFIX + flagNameOf(key).replaceAll('-', '_').toUpperCase();
}

/** `bridge.max-age-secs` gives `maxAgeSecs`. */
export function fieldOf(key: Key): string {
  return flagNameOf(key).replace(/-(.)/g, (_dash, letter: string) => letter.toUpperCase());
}
