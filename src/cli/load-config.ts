import { type Config, resolveConfig, resolveSocket } from '../bridge/config/config.js';
import { CONFIG_VARIABLE, readVariable } from '../bridge/config/environment.js';
import type { Flags } from '../bridge/config/sources.js';
import { ConfigError } from '../common/errors/config-error.js';
import { isObject, type JsonObject } from '../common/parse/json.js';
import { readConfigFile } from '../common/parse/read-file.js';
import { parseNamed, parseUnquoted } from '../common/parse/values.js';

export const HOW_TO_ENABLE =
  'set enable = true under [jwks] in the --config file, or pass --listen 127.0.0.1:8210';

/** The config file, if there is one, and what named it. */
export function findConfigFile(flags: Flags): { path: string; source: string } | undefined {
  const source = flags.config === undefined ? CONFIG_VARIABLE : '--config';
  const path = parseNamed(source, flags.config ?? readVariable(process.env, source), parseUnquoted);
  return path === undefined ? undefined : { path, source };
}

export function loadBridgeConfig(flags: Flags): Config {
  return resolveConfig(readBridgeFile(flags), flags, process.env);
}

/** Basil's socket alone, found as `serve` finds it. */
export function loadSocketPath(flags: Flags): string {
  return resolveSocket(readBridgeFile(flags), flags, process.env);
}

function readBridgeFile(flags: Flags): JsonObject {
  const file = findConfigFile(flags);
  const document = file ? readConfigFile(file.path, file.source).document : {};
  if (isObject(document.rules) && 'listen' in document && !('jwks' in document)) {
    throw new ConfigError(
      'this file has the rules of forward-auth, and not the settings of serve; validate it with: basil-jwks-bridge forward-auth --config FILE --check',
    );
  }
  return document;
}
