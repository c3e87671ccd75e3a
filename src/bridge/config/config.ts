import { ConfigError } from '../../common/errors/config-error.js';
import type { Finding } from '../../common/errors/failure.js';
import { quote } from '../../common/errors/quote.js';
import type { JsonObject } from '../../common/parse/json.js';
import { addressesOverlap } from '../../common/server/addresses.js';
import { type Environment, socketVariablesOf } from './environment.js';
import type { Values } from './setting-types.js';
import { fieldOf, flagNameOf, KEYS, type Key, SETTINGS, settingOf } from './settings.js';
import { type Flags, type Given, type GivenSettings, mergeSources } from './sources.js';
import { collidingRoute } from './url-mistakes.js';

export interface TlsFile {
  path: string;
  /** The key, variable or flag that gave it, for error messages. */
  setting: string;
}

export interface TlsFiles {
  certFile: TlsFile;
  keyFile: TlsFile;
}

export interface Config extends Values {
  tls: TlsFiles | undefined;
  /** The settings that are not defaults, with where each came from. */
  given: ReadonlyMap<Key, Given>;
  /** Warnings about config keys that the operator gave but that are ignored. */
  ignored: readonly Finding[];
}

/** Validates every setting, even one that is overridden or unused because of `enable = false`. */
export function resolveConfig(document: JsonObject, flags: Flags, env: Environment): Config {
  const { given, ignored } = mergeSources(document, flags, env);
  const fields = KEYS.filter((key) => !key.startsWith('jwks.tls.')).map((key) => {
    const { parse, default: fallback } = settingOf(key);
    const isDefault = !given.has(key) && fallback !== undefined;
    return [fieldOf(key), isDefault ? parse(fallback) : given.get(key)?.value];
  });
  const values = Object.fromEntries(fields) as Values;
  const config: Config = {
    ...values,
    tls: readTlsFiles(given),
    given,
    ignored: ignored.map((problem) => ({ name: 'ignored', ...problem })),
  };
  checkConflicts(config);
  return config;
}

/**
 * Resolves only Basil's socket path. Other settings' variables are not read, so cannot fail this.
 */
export function resolveSocket(document: JsonObject, flags: Flags, env: Environment): string {
  const { given } = mergeSources(document, flags, socketVariablesOf(env));
  return String(given.get('socket')?.value ?? SETTINGS.socket.default);
}

/** Throws if the operator gave this setting. */
export function forbidSetting({ given }: Config, key: Key, problem: string): void {
  const setting = given.get(key);
  if (setting) throw new ConfigError(`${setting.name} = ${quote(setting.written)}: ${problem}`);
}

function checkConflicts(config: Config): void {
  const { listen, adminListen, socket } = config;
  if (adminListen && addressesOverlap(adminListen, listen)) {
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
    if (address && addressesOverlap(address, { path: socket })) {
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
