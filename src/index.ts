import { type Bridge, runBridge } from './bridge.js';
import { resolveConfig } from './config/config.js';
import { ConfigError } from './config/config-error.js';
import type { Settings } from './config/settings.js';
import type { LogEntry } from './telemetry/logger.js';

export { VerifyError, type VerifyErrorCode } from './verify/errors.js';
export { type JwtSvidClaims, type VerifyOptions, verifyJwtSvid } from './verify/verify.js';
export { type Bridge, ConfigError, type LogEntry, type Settings };

/**
 * Starts a bridge in this process, from the keys of the config file. The call is the opt-in, so
 * `jwks.enable` may be left out. It reads no environment variable and handles no signal.
 */
export async function startBridge(
  settings: Settings,
  options: { log?: (entry: LogEntry) => void } = {},
): Promise<Bridge> {
  const config = resolveConfig({ ...settings }, {}, {});
  if (settings.jwks?.enable === false) {
    throw new ConfigError('jwks.enable = false: no port may be bound; remove it or set it to true');
  }
  return runBridge(config, options.log ?? (() => {}));
}
