import { type Bridge, type Handler, runBridge, runHandler } from './bridge/bridge.js';
import { type Config, forbidSetting, resolveConfig } from './bridge/config/config.js';
import type { Settings } from './bridge/config/setting-types.js';
import { ConfigError } from './common/errors/config-error.js';
import type { LogEntry } from './common/log/logger.js';

export * from './verify/index.js';
export type { Bridge, Handler, LogEntry, Settings };

interface Options {
  log?: (entry: LogEntry) => void;
}

/**
 * Starts a bridge in this process, with the same settings as the config file. Calling this is the
 * opt-in, so `jwks.enable` may be left out. The bridge reads no environment variable and handles no
 * signal.
 */
export async function startBridge(settings: Settings, options: Options = {}): Promise<Bridge> {
  return runBridge(configOf(settings), options.log ?? (() => {}));
}

/** The bridge's routes as a function from `Request` to `Response`, for a server of your own. */
export async function createHandler(settings: Settings, options: Options = {}): Promise<Handler> {
  const listenerOnly = 'a handler has no listener; remove it, or use startBridge';
  // Check TLS first, or validation could tell the caller to complete settings that are forbidden
  // here.
  const { enable, 'cert-file': certFile, 'key-file': keyFile } = settings.jwks?.tls ?? {};
  if (enable ?? certFile ?? keyFile) throw new ConfigError(`jwks.tls: ${listenerOnly}`);
  const config = configOf(settings);
  forbidSetting(config, 'jwks.listen', listenerOnly);
  forbidSetting(config, 'bridge.admin-listen', listenerOnly);
  forbidSetting(config, 'bridge.keep-alive-secs', listenerOnly);
  return runHandler(config, options.log ?? (() => {}));
}

function configOf(settings: Settings): Config {
  const config = resolveConfig({ ...settings }, {}, {});
  if (!config.enable) {
    forbidSetting(config, 'jwks.enable', 'nothing may be served; remove it or set it to true');
  }
  return config;
}
