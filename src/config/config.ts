import type { JsonObject } from '../json.js';
import type { LogLevel } from '../telemetry/logger.js';
import { type Address, formatAddress, parseIssuer, parseListen, parseSocket } from './addresses.js';
import { ConfigError } from './config-error.js';
import { collectValues } from './layout.js';
import { type Key, PARSERS, type ValueOf } from './settings.js';
import { type Parser, parseNamed, type TrustDomains } from './values.js';

export interface TlsFiles {
  certFile: string;
  keyFile: string;
}

export interface Config {
  enable: boolean;
  socket: string;
  /** Which flag, variable or default gave the socket. */
  socketSource: string;
  socketOwner: number | undefined;
  listen: Address;
  adminListen: Address | undefined;
  issuer: string | undefined;
  tls: TlsFiles | undefined;
  trustDomains: TrustDomains;
  maxAgeSecs: number;
  timeoutMs: number;
  staleIfErrorSecs: number;
  maxFetchesPerSec: number;
  refresh: 'request' | 'watch';
  resyncSecs: number;
  logLevel: LogLevel;
}

export interface Flags {
  socket?: string;
  listen?: string;
  issuer?: string;
}

type Environment = Readonly<Record<string, string | undefined>>;
type Read = <K extends Key>(key: K) => ValueOf<K> | undefined;

/** Checks every setting, also those that a flag overrides or that `enable = false` leaves idle. */
export function resolveConfig(document: JsonObject, flags: Flags, env: Environment): Config {
  const values = collectValues(document);
  const read: Read = (key) =>
    parseNamed(key, values.get(key), PARSERS[key] as Parser<ValueOf<typeof key>>);

  const enable = read('jwks.enable') ?? false;
  const listen = read('jwks.listen') ?? { host: '127.0.0.1', port: 8201 };
  const issuer = read('jwks.issuer');
  const config: Config = {
    enable: enable || flags.listen !== undefined,
    ...chooseSocket(flags.socket, read('socket'), env),
    socketOwner: read('bridge.socket-owner'),
    listen: parseNamed('--listen', flags.listen, parseListen) ?? listen,
    adminListen: read('bridge.admin-listen'),
    issuer: flags.issuer === undefined ? issuer : parseNamed('--issuer', flags.issuer, parseIssuer),
    tls: readTlsFiles(read),
    trustDomains: read('bridge.trust-domains') ?? 'only',
    maxAgeSecs: read('bridge.max-age-secs') ?? 300,
    timeoutMs: read('bridge.timeout-ms') ?? 2000,
    staleIfErrorSecs: read('bridge.stale-if-error-secs') ?? 0,
    maxFetchesPerSec: read('bridge.max-fetches-per-sec') ?? 200,
    refresh: read('bridge.refresh') ?? 'request',
    resyncSecs: read('bridge.resync-secs') ?? 10,
    logLevel: read('bridge.log-level') ?? 'info',
  };
  if (config.adminListen?.port && config.adminListen.port === config.listen.port) {
    throw new ConfigError(
      `bridge.admin-listen = "${formatAddress(config.adminListen)}": that is the public port; give probes and metrics their own`,
    );
  }
  return config;
}

function chooseSocket(
  flag: string | undefined,
  fromFile: string | undefined,
  env: Environment,
): Pick<Config, 'socket' | 'socketSource'> {
  const candidates = [
    ['--socket', flag],
    ['BASIL_SOCKET', env.BASIL_SOCKET || undefined],
    ['the config file', fromFile],
    ['SPIFFE_ENDPOINT_SOCKET', env.SPIFFE_ENDPOINT_SOCKET || undefined],
  ] as const;
  for (const [socketSource, value] of candidates) {
    if (value !== undefined) {
      return { socket: parseNamed(socketSource, value, parseSocket), socketSource };
    }
  }
  return { socket: '/tmp/basil-agent.sock', socketSource: "Basil's default" };
}

function readTlsFiles(read: Read): TlsFiles | undefined {
  const enable = read('jwks.tls.enable');
  const certFile = read('jwks.tls.cert-file');
  const keyFile = read('jwks.tls.key-file');
  if (enable === undefined && (certFile ?? keyFile) !== undefined) {
    throw new ConfigError(
      '[jwks.tls] names a file but jwks.tls.enable is not set: add enable = true for HTTPS, or enable = false for plain HTTP',
    );
  }
  if (!enable) return undefined;
  if (certFile === undefined || keyFile === undefined) {
    const missing = certFile === undefined ? 'cert-file' : 'key-file';
    throw new ConfigError(
      `jwks.tls.enable = true needs jwks.tls.${missing}: set it to the path of a PEM file`,
    );
  }
  return { certFile, keyFile };
}
