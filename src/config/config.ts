import type { JsonObject } from '../json.js';
import type { LogFormat, LogLevel } from '../log/logger.js';
import { collidingRoute } from '../paths.js';
import { quote } from '../text.js';
import { type Address, isSamePlace } from './addresses.js';
import { ConfigError } from './config-error.js';
import type { Environment } from './environment.js';
import { flagNameOf, type Key, settingOf, type ValueOf } from './settings.js';
import { type Flags, type Given, type GivenSettings, mergeSources } from './sources.js';
import type { TrustDomains } from './values.js';

export interface TlsFile {
  path: string;
  /** The key, variable or flag that gave it, for error messages. */
  setting: string;
}

export interface TlsFiles {
  certFile: TlsFile;
  keyFile: TlsFile;
}

export interface Config {
  enable: boolean;
  socket: string;
  socketOwner: number | undefined;
  listen: Address;
  adminListen: Address | undefined;
  issuer: string | undefined;
  jwksUri: string | undefined;
  tls: TlsFiles | undefined;
  trustDomains: TrustDomains;
  maxAgeSecs: number;
  timeoutMs: number;
  staleIfErrorSecs: number;
  maxFetchesPerSec: number;
  refresh: 'request' | 'watch';
  resyncSecs: number;
  logLevel: LogLevel;
  logFormat: LogFormat;
  /** The settings that are not defaults, with where each came from. */
  given: ReadonlyMap<Key, Given>;
}

/** Checks every setting, also those that are overridden or that `enable = false` leaves idle. */
export function resolveConfig(document: JsonObject, flags: Flags, env: Environment): Config {
  const given = mergeSources(document, flags, env);
  function read<K extends Key>(key: K): ValueOf<K> {
    const { parse, default: fallback } = settingOf(key);
    const value =
      given.has(key) || fallback === undefined ? given.get(key)?.value : parse(fallback);
    return value as ValueOf<K>;
  }

  const config: Config = {
    enable: read('jwks.enable'),
    socket: read('socket'),
    socketOwner: read('bridge.socket-owner'),
    listen: read('jwks.listen'),
    adminListen: read('bridge.admin-listen'),
    issuer: read('jwks.issuer'),
    jwksUri: read('bridge.jwks-uri'),
    tls: readTlsFiles(given),
    trustDomains: read('bridge.trust-domains') ?? 'only',
    maxAgeSecs: read('bridge.max-age-secs'),
    timeoutMs: read('bridge.timeout-ms'),
    staleIfErrorSecs: read('bridge.stale-if-error-secs'),
    maxFetchesPerSec: read('bridge.max-fetches-per-sec'),
    refresh: read('bridge.refresh'),
    resyncSecs: read('bridge.resync-secs'),
    logLevel: read('bridge.log-level'),
    logFormat: read('bridge.log-format'),
    given,
  };
  checkConflicts(config);
  return config;
}

/** Throws if the operator gave this setting. */
export function forbidSetting({ given }: Config, key: Key, problem: string): void {
  const setting = given.get(key);
  if (setting) throw new ConfigError(`${setting.name} = ${quote(setting.written)}: ${problem}`);
}

function checkConflicts(config: Config): void {
  const { listen, adminListen, socket } = config;
  if (adminListen && isSamePlace(adminListen, listen)) {
    const place = 'path' in listen ? 'socket' : 'port';
    forbidSetting(
      config,
      'bridge.admin-listen',
      `that is the public ${place}; give probes and metrics their own`,
    );
  }
  for (const [key, address] of [
    ['jwks.listen', listen],
    ['bridge.admin-listen', adminListen],
  ] as const) {
    if (address && isSamePlace(address, { path: socket })) {
      forbidSetting(config, key, "that is Basil's socket; give the bridge a path of its own");
    }
  }
  const route = collidingRoute(config);
  if (route) {
    forbidSetting(
      config,
      'bridge.jwks-uri',
      `its path is that of ${route === 'discovery' ? route : "one trust domain's keys"}; choose another, such as /keys`,
    );
  }
}

function readTlsFiles(given: GivenSettings): TlsFiles | undefined {
  const enable = given.get('jwks.tls.enable');
  if (!enable && (given.has('jwks.tls.cert-file') || given.has('jwks.tls.key-file'))) {
    throw new ConfigError(
      '[jwks.tls] names a file but jwks.tls.enable is not set: add enable = true for HTTPS, or enable = false for plain HTTP',
    );
  }
  if (!enable?.value) return undefined;
  const file = (key: Key): TlsFile => {
    const setting = given.get(key);
    if (setting) return { path: String(setting.value), setting: setting.name };
    throw new ConfigError(
      `${enable.name} turns TLS on, which needs ${key} or --${flagNameOf(key)}: set it to the path of a PEM file`,
    );
  };
  return { certFile: file('jwks.tls.cert-file'), keyFile: file('jwks.tls.key-file') };
}
